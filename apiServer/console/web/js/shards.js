// Where the six shards of a version's content are.
import { json } from './api.js';
import { h } from './dom.js';
import { plain, shown } from './names.js';
import { placeOf } from './report.js';
import { badge } from './widgets.js';

const SHARDS = 6;
const DATA_SHARDS = 4;

export async function shards(version, signal) {
  const section = (verdict, ...body) => [h('h3', 'Shards', verdict), body];
  if (version.Hash.startsWith('parts:')) {
    return section(null, h('p.hint', 'This version was uploaded in parts, and each part has six shards of its own.'));
  }
  const located = await json('GET', `/locate/${encodeURIComponent(version.Hash)}`, { signal }).catch((error) => {
    if (error.status !== 404) throw error;
    return {};
  });
  const found = Object.keys(located).length;
  const tone = (found === SHARDS && 'ok') || (found >= DATA_SHARDS ? 'warning' : 'critical');
  const tiles = await Promise.all(Array.from({ length: SHARDS }, (_, number) => tile(number, located[number])));
  return section(badge(`${found} of ${SHARDS}`, tone), h('ol.shards', tiles), h('p.hint', {
    ok: 'Any four of the six give back every byte.',
    warning: 'Still readable. Repair rebuilds what is missing once a server can take it.',
    critical: 'Too few to read. Bring the missing servers back.',
  }[tone]));
}

async function tile(number, address) {
  const role = number < DATA_SHARDS ? 'data' : 'parity';
  const place = address && (await placeOf(address));
  return h(`li.${address ? role : 'missing'}`, { title: `Shard ${number}, ${role}: ${plain(address ?? 'missing')}` },
    h('span.hexagon', number),
    h('div', h('div.clipped', address ? shown(address) : 'Missing'), h('small.clipped', place ? shown(place) : role)));
}
