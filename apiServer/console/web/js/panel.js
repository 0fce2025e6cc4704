// The panel about one object: its preview, facts, shards and versions.
import { destroy, download, remove, restore, share } from './actions.js';
import { events, versionsOf } from './api.js';
import { reporting } from './dialogs.js';
import { fill, h } from './dom.js';
import { bytes, count, moment, number, when } from './format.js';
import { icon } from './icons.js';
import { kindOf } from './kinds.js';
import { baseOf, folderOf, shown } from './names.js';
import { preview } from './preview.js';
import { beside, link } from './route.js';
import { mayWrite } from './session.js';
import { shards } from './shards.js';
import { badge, button, copyable, empty, facts, failure, iconButton, loading, warning } from './widgets.js';

const VERSIONS_AT_ONCE = 25;

/** Shows a version of a name, or with 0 its latest, until signal ends. */
export function objectPanel(name, wanted, signal) {
  const heading = h('h2', { tabindex: -1, id: 'panel-title' }, shown(baseOf(name)));
  const body = h('div.panel-body', loading());
  let drawn;
  let loads = 0;

  async function load() {
    const turn = ++loads;
    try {
      const versions = await versionsOf(name, signal);
      // A change to some other object must not restart this one's video.
      if (turn !== loads || JSON.stringify(versions) === drawn) return;
      drawn = JSON.stringify(versions);
      const hadFocus = body.contains(document.activeElement);
      fill(body, describe(versions, wanted, signal));
      if (hadFocus) heading.focus();
    } catch (error) {
      drawn = undefined;
      if (!signal.aborted) fill(body, failure(error, load));
    }
  }

  events.addEventListener('change', load, { signal });
  load();
  const folder = folderOf(name);
  return h('aside.panel', { 'aria-labelledby': 'panel-title' },
    h('header',
      h('div', heading, h('a.hint', { href: link('files', { folder }) }, 'in ', folder ? shown(folder) : 'the top folder')),
      h('a.icon-button', { href: beside(), title: 'Close', 'aria-label': 'Close' }, icon('close'))),
    body);
}

function describe(versions, wanted, signal) {
  if (!versions.length) return empty('file', 'No such object', h('p', 'It was never stored, or all its versions have gone.'));
  const [latest] = versions;
  const version = wanted ? versions.find((v) => v.Version === wanted && !v.Deleted) : versions.find((v) => !v.Deleted);
  if (!version) {
    return [warning('warning', wanted ? `There is no version ${wanted} to show.` : 'This object was deleted, and no version of it is left.'), history(versions)];
  }
  const writable = mayWrite(version.Name);
  return [
    version !== latest && warning('warning', latest.Deleted ? ['Deleted ', when(latest.Modified), '. '] : '',
      `This is version ${version.Version}${latest.Deleted ? '' : ', not the latest'}.`),
    later('div.preview', () => preview(version, signal), signal),
    h('div.buttons',
      button('Download', 'download', reporting(() => download(version)), '.primary'),
      button('Share', 'share', () => share(version, version === latest)),
      writable && (version === latest
        ? button('Delete', 'trash', reporting(() => remove([version])))
        : button('Restore', 'restore', reporting(() => restore(version))))),
    details(version),
    later('section', () => shards(version, signal), signal),
    history(versions, version),
  ];
}

/** An element that fills itself when its content has come. */
function later(selector, make, signal) {
  const element = h(selector);
  const load = () => {
    fill(element, loading());
    make().then((content) => signal.aborted || fill(element, content), (error) => fill(element, failure(error, load)));
  };
  load();
  return element;
}

function details(version) {
  const pairs = (values = {}, prefix = '') => Object.entries(values).map(([key, value]) => [[prefix, shown(key)], value ? shown(value) : '–']);
  return facts([
    ['Size', version.Size < 1024 ? count(version.Size, 'byte') : [bytes(version.Size), h('small', ` · ${count(version.Size, 'byte')}`)]],
    ['Type', version.ContentType && shown(version.ContentType)],
    ['Stored', moment(version.Modified)],
    ['Expires', version.Expires && moment(version.Expires)],
    ...pairs(version.Meta),
    ...pairs(version.Tags, 'tag '),
    ['SHA-256', !version.Hash.startsWith('parts:') && copyable(version.Hash, 'the hash')],
  ]);
}

function history(versions, open) {
  const list = h('ol.versions');
  const more = button('Show older', null, extend);
  function extend() {
    const start = list.children.length;
    list.append(...versions.slice(start, start + VERSIONS_AT_ONCE).map((v) => versionRow(v, v === versions[0], v === open)));
    more.hidden = list.children.length === versions.length;
  }
  extend();
  return h('section', h('h3', 'Versions', badge(number(versions.length))), list, more);
}

function versionRow(version, isLatest, isOpen) {
  const title = `version ${version.Version}`;
  const label = [
    h('strong', `v${version.Version}`),
    h('span', version.Deleted ? 'Deleted' : bytes(version.Size)),
    h('small', when(version.Modified)),
    isLatest && !version.Deleted && badge('Latest', 'accent'),
  ];
  return h('li',
    version.Deleted ? h('div', label) : h('a', { href: beside(version.Name, version.Version), 'aria-current': isOpen && 'true' }, label),
    mayWrite(version.Name) && [
      !isLatest && !version.Deleted && iconButton(`Restore ${title}`, 'restore', reporting(() => restore(version))),
      iconButton(`Remove ${title} for good`, 'trash', reporting(() => destroy(version))),
    ]);
}
