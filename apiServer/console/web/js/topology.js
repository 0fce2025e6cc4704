// The picture of zones, the racks in them, and the servers in those.
import { h } from './dom.js';
import { bytes, count, when } from './format.js';
import { icon } from './icons.js';
import { plain, shown } from './names.js';
import { spaceBar } from './report.js';
import { badge, empty } from './widgets.js';

const STATES = {
  up: ['Up', 'ok'],
  joining: ['Joining', 'accent'],
  silent: ['Silent', 'warning'],
  down: ['Down', 'critical'],
  foreign: ['Foreign', 'critical'],
  incompatible: ['Incompatible', 'critical'],
};

export function topology({ zones }) {
  return [
    h('h2.section-title', 'Servers'),
    zones.length
      ? h('div.zones', zones.map((zone) => drawZone(zone, zones.length > 1)))
      : h('section.card', empty('servers', 'No data servers', h('p', 'Start six, with the same broker and namespace as this server.'))),
  ];
}

function drawZone({ name, racks }, oneOfSeveral) {
  const servers = racks.flatMap((rack) => rack.servers);
  const up = servers.filter((server) => server.state === 'up').length;
  return h('section.card.zone',
    (name || oneOfSeveral) && h('h3', h('span', h('small', 'Zone '), shown(name)),
      badge(`${up} of ${servers.length} up`, up === servers.length ? 'neutral' : 'warning')),
    racks.map((rack) => (rack.name || racks.length > 1
      ? h('section.rack', h('h4', 'Rack ', shown(rack.name)), h('ul.servers', rack.servers.map(drawServer)))
      : h('ul.servers', rack.servers.map(drawServer)))));
}

function drawServer(server) {
  const [state, tone] = STATES[server.state] ?? [server.state, 'neutral'];
  const { space, disks } = server;
  return h(`li.server.${tone}`,
    h('header', icon('servers'), h('strong.clipped', { title: plain(server.address) }, shown(server.address)),
      server.draining && badge('Draining', 'warning'), badge(state, tone)),
    spaceBar(space),
    h('p.hint', server.awaySince
      ? ['Went away ', when(server.awaySince)]
      : [h('span', `${bytes(space.stored)} in ${count(space.shards, 'shard')}`), h('span', `${bytes(space.free)} free`)]),
    (disks.length > 1 || disks.some((disk) => disk.state !== 'ok')) && h('ul.disks', disks.map(drawDisk)));
}

function drawDisk(disk) {
  return h('li', h('span.clipped', { title: plain(disk.root) }, shown(disk.root)),
    disk.state === 'ok' ? h('span', `${bytes(disk.free)} free`) : badge(disk.state, disk.state === 'full' ? 'warning' : 'critical'),
    disk.problem && h('p', shown(disk.problem)));
}
