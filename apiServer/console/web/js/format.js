// Numbers and times as people read them.
import { h } from './dom.js';

const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB', 'EiB'];

export function bytes(size) {
  let unit = 0;
  for (; size >= 1023.5; unit++) size /= 1024;
  return `${size.toFixed(unit > 0 && size < 99.95 ? 1 : 0)} ${UNITS[unit]}`;
}

export const number = (n) => n.toLocaleString('en');
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? '' : 's'}`;
export const percent = (fraction) => `${Math.round(fraction * 100)}%`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1) + (text.endsWith('.') ? '' : '.');

const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium' });
const DATE_AND_TIME = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' });
const RELATIVE = new Intl.RelativeTimeFormat('en');

export const moment = (iso) => DATE_AND_TIME.format(new Date(iso));

function relative(date) {
  const minutes = (date - Date.now()) / 60_000;
  const distance = Math.abs(minutes);
  if (distance < 1) return 'just now';
  if (distance < 60) return RELATIVE.format(Math.trunc(minutes), 'minute');
  if (distance < 1440) return RELATIVE.format(Math.trunc(minutes / 60), 'hour');
  return distance < 7 * 1440 ? RELATIVE.format(Math.trunc(minutes / 1440), 'day') : DATE.format(date);
}

/** A time such as "5 minutes ago", with the exact one as its tooltip. */
export const when = (iso) => h('time', { datetime: iso, title: moment(iso) }, relative(new Date(iso)));
