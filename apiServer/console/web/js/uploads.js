// The queue of uploads, and the tray that shows it. Files that wait are only
// counted, so a folder of any size keeps the page small.
import { announceChange } from './api.js';
import { fill, h } from './dom.js';
import { bytes, count, number, percent } from './format.js';
import { icon } from './icons.js';
import { baseOf, plain, shown } from './names.js';
import { send } from './send.js';
import { button, iconButton, meter } from './widgets.js';

const AT_ONCE = 3; // of the six connections that a browser makes to a server
const FINISHED_ROWS = 20;
const FAILED_ROWS = 50;
const REFRESH_MS = 2000;

const newTally = () => ({ files: 0, size: 0, stored: 0, storedSize: 0, cancelled: 0 });

let tally = newTally();
let waiting = [];
let failed = [];
let refreshed = 0;
const active = new Set();
const gathering = new Set();

const heading = h('h2', { 'aria-live': 'polite' });
const amount = h('small');
const overall = meter(0, 'All uploads');
const rows = h('ul', { tabindex: 0, 'aria-label': 'Files' });
const cancelButton = button('Cancel all', null, cancelUploads);
const retryButton = button('Retry', null, retryFailed);
const closeButton = iconButton('Close uploads', 'close', close);

export const tray = h('section.tray.card', { hidden: true, 'aria-label': 'Uploads' },
  h('header', h('div', heading, amount), retryButton, cancelButton, closeButton), overall, rows);

export const uploading = () => active.size + gathering.size > 0;

/**
 * Stores the files that gather(add, signal) passes to add(name, file), each as the
 * next version of its name. Going through a large folder takes a while, so they
 * start at once, and signal says when the rest are no longer wanted.
 */
export async function upload(gather) {
  if (!uploading() && !failed.length) close();
  const search = new AbortController();
  gathering.add(search);
  tray.hidden = false;
  try {
    await gather((name, file) => {
      if (search.signal.aborted) return;
      tally.files++;
      tally.size += file.size;
      waiting.push({ name, file });
      if (active.size < AT_ONCE) advance();
    }, search.signal);
  } finally {
    gathering.delete(search);
    advance();
    if (!uploading()) announceChange();
  }
}

export function cancelUploads() {
  for (const search of gathering) search.abort();
  tally.cancelled += waiting.length;
  for (const item of waiting) tally.size -= item.file.size;
  waiting = [];
  for (const item of active) item.sending.abort();
}

function retryFailed() {
  for (const item of failed) item.row.remove();
  waiting = waiting.concat(failed);
  failed = [];
  advance();
}

function close() {
  tally = newTally();
  failed = [];
  fill(rows);
  tray.hidden = true;
}

function advance() {
  while (active.size < AT_ONCE && waiting.length) run(waiting.shift());
  summarise();
}

async function run(item) {
  const { name, file } = item;
  const status = h('small', bytes(file.size));
  const bar = meter(0, plain(name));
  const label = h('div', h('div.clipped', { title: plain(name) }, shown(baseOf(name))), status, bar);
  Object.assign(item, { sending: new AbortController(), fraction: 0 });
  item.row = h('li', icon('upload'), label, iconButton(`Cancel ${plain(baseOf(name))}`, 'close', () => item.sending.abort()));
  const finish = (state, iconName, text) => {
    bar.remove();
    status.textContent = text;
    fill(item.row, icon(iconName), label).className = state;
    rows.querySelectorAll(`.${state}`)[state === 'failed' ? FAILED_ROWS : FINISHED_ROWS]?.remove();
  };
  rows.prepend(item.row);
  active.add(item);
  try {
    await send(name, file, item.sending.signal, (fraction) => {
      bar.value = item.fraction = fraction;
      status.textContent = fraction < 1 ? `${percent(fraction)} of ${bytes(file.size)}` : 'Making it durable…';
      summarise();
    });
    tally.stored++;
    tally.storedSize += file.size;
    finish('stored', 'check', bytes(file.size));
  } catch (error) {
    if (item.sending.signal.aborted) {
      tally.cancelled++;
      tally.size -= file.size;
      finish('cancelled', 'close', item.fraction < 1 ? 'Cancelled' : 'Cancelled after it was sent, so it may have been stored');
    } else {
      failed.push(item);
      finish('failed', 'warning', error.message);
    }
  }
  active.delete(item);
  advance();
  if (!uploading() || Date.now() - refreshed > REFRESH_MS) {
    refreshed = Date.now();
    announceChange();
  }
}

function summarise() {
  const sent = [...active].reduce((sum, item) => sum + item.fraction * item.file.size, tally.storedSize);
  const title = [
    uploading() ? `Uploading ${count(tally.files, 'file')}` : `${count(tally.stored, 'file')} uploaded`,
    failed.length && `${number(failed.length)} failed`,
    tally.cancelled && `${number(tally.cancelled)} cancelled`,
  ].filter(Boolean).join(', ');
  if (heading.textContent !== title) heading.textContent = title; // a screen reader speaks each change
  amount.textContent = uploading() ? `${number(tally.stored)} done · ${bytes(sent)} of ${bytes(tally.size)}` : bytes(sent);
  overall.value = sent / (tally.size || 1);
  overall.hidden = cancelButton.hidden = !uploading();
  closeButton.hidden = uploading();
  retryButton.hidden = !failed.length;
}
