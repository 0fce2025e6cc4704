// Keeps the answer of GET /cluster fresh while the page is visible.
import { json } from './api.js';
import { bytes } from './format.js';
import { shares } from './widgets.js';

const WATCHED_MS = 2000;
const IDLE_MS = 15_000;
const PATIENCE_MS = 15_000;

const watchers = new Set();
let state = {};
let timer;
let asking;

async function ask() {
  try {
    state = { report: await json('GET', '/cluster', { signal: AbortSignal.timeout(PATIENCE_MS) }) };
  } catch (error) {
    state = { report: state.report, error: error.name === 'TimeoutError' ? new Error('The server is not answering.') : error };
  }
  asking = undefined;
  for (const { draw } of watchers) draw(state);
  schedule();
}

function schedule() {
  clearTimeout(timer);
  if (!watchers.size) return;
  const closely = [...watchers].some((watcher) => watcher.closely);
  timer = setTimeout(() => (document.hidden ? schedule() : refresh()), closely ? WATCHED_MS : IDLE_MS);
}

export function refresh() {
  asking ??= ask();
}

/** Calls draw({report, error}) with each answer until signal ends. After an error, report is the last good one. */
export function watch(draw, signal, closely = false) {
  const watcher = { draw, closely };
  watchers.add(watcher);
  signal.addEventListener('abort', () => watchers.delete(watcher));
  if (state.report) draw(state);
  refresh();
}

export const serversOf = (report) =>
  report.zones.flatMap((zone) => zone.racks.flatMap((rack) => rack.servers.map((server) => ({ ...server, zone: zone.name, rack: rack.name }))));

/** A server's zone and rack, if they are set and the key may know them. */
export async function placeOf(address) {
  if (!state.report) await asking;
  const server = state.report && serversOf(state.report).find((found) => found.address === address);
  return [server?.zone, server?.rack].filter(Boolean).join(' · ');
}

export const HEALTH = { ok: 'Healthy', warning: 'Needs attention', critical: 'Critical' };

/** What takes up some space apart from shards. */
export const otherData = ({ capacity, free, stored }) => Math.max(capacity - free - stored, 0);

/** How full some space is, telling shards from whatever else is on the same disks. */
export function spaceBar(space) {
  const { capacity, free, stored } = space;
  const other = otherData(space);
  const tone = (free < capacity * 0.03 && 'critical') || (free < capacity * 0.1 ? 'warning' : 'accent');
  return shares(`${bytes(stored)} of shards, ${bytes(other)} reserved or other data, ${bytes(free)} free`,
    [[tone, stored / capacity], ['other', other / capacity]]);
}
