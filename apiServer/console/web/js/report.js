// Keeps the answer of GET /cluster fresh while the page is visible.
import { json } from './api.js';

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

/** How full some space is, from 0 to 1, and the tone to show that in. */
export function fullness({ capacity, free }) {
  const fraction = capacity ? 1 - free / capacity : 0;
  return { fraction, tone: (fraction >= 0.97 && 'critical') || (fraction >= 0.9 ? 'warning' : 'accent') };
}
