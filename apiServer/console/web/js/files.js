// The view of one folder. A folder is only a prefix that ends in a slash.
import { page } from './api.js';
import { ask } from './dialogs.js';
import { h } from './dom.js';
import { Listing, PAGE_SIZE } from './listing.js';
import { folderOf, plain, query, shellWord, shown } from './names.js';
import { pickFiles } from './pick.js';
import { go, link } from './route.js';
import { identity, mayRead, mayUploadTo, mayWrite, prefixes } from './session.js';
import { button, copyable, empty, field } from './widgets.js';

export function filesView({ folder = '' }, signal) {
  folder = folderOf(folder);
  const listing = new Listing({
    signal,
    skip: folder.length,
    source: (after, loading) => contents(folder, after, loading),
    whenEmpty: () => nothingIn(folder),
  });
  return {
    title: plain(folder) || 'Files',
    content: [
      h('header.view-head', trail(folder), h('div.buttons',
        mayWrite(folder) && [
          button('New folder', 'new-folder', () => newFolder(folder), '.collapsible'),
          button('Upload folder', 'upload-folder', () => pickFiles(folder, true), '.collapsible'),
        ],
        mayUploadTo(folder) && button('Upload', 'upload', () => pickFiles(folder, false), '.primary'))),
      places(),
      listing.element,
    ],
  };
}

/** A page of a folder, without the empty object that `hexad put` and S3 tools store for the folder itself. */
async function contents(folder, after, signal) {
  const found = await page(`/objects/${query({ prefix: folder, delimiter: '/', after, limit: PAGE_SIZE })}`, signal);
  return { ...found, entries: found.entries.filter((entry) => entry.Name !== folder || entry.Size > 0) };
}

function trail(folder) {
  const segments = folder.split('/').slice(0, -1);
  const label = (depth) => (depth ? shown(segments[depth - 1]) : 'Files');
  const above = segments.map((_, depth) => {
    const prefix = segments.slice(0, depth).map((segment) => `${segment}/`).join('');
    return h('a', { href: link('files', { folder: prefix }) }, label(depth));
  });
  return h('nav.trail', { 'aria-label': 'Folder' }, above, h('h1', { tabindex: -1 }, label(segments.length)));
}

/** Links to where a limited key has rights: a listing does not show a place that is empty or only writable. */
function places() {
  const all = [...new Set([...prefixes('Read'), ...prefixes('Write')])].filter(Boolean).sort();
  if (!all.length || mayWrite('')) return null;
  const rights = (prefix) => [mayRead(prefix) && 'read', mayWrite(prefix) && 'write'].filter(Boolean).join(', ');
  return h('nav.places', { 'aria-label': 'Your key’s rights' }, h('span', 'Your key can use'),
    all.map((prefix) => h('a', { href: link('files', { folder: folderOf(prefix) }) }, shown(prefix), h('small', rights(prefix)))));
}

function nothingIn(folder) {
  if (!mayUploadTo(folder)) {
    return mayRead(folder)
      ? empty('folder', 'Nothing is stored here', h('p', 'Your key can read this folder, but not add to it.'))
      : empty('key', 'Nothing here that your key can read', h('p', 'An administrator can give a key more rights.'));
  }
  const curl = identity.Authentication ? `curl -u ${shellWord(identity.ID)}` : 'curl';
  const target = shellWord(`${location.origin}/submit${query({ name: `${folder}hello.txt` }).replaceAll('%2F', '/')}`);
  const title = folder ? 'This folder is empty' : 'Store your first file';
  return empty('upload', mayRead(folder) ? title : 'Your key can add files here, but not see them',
    h('p', 'Drop files or folders anywhere on this page, or send one from a terminal:'),
    copyable(`${curl} -F file=@hello.txt ${target}`, 'the command'));
}

async function newFolder(parent) {
  const answer = await ask({ title: 'New folder', action: 'Create' },
    field('Name', h('input', { name: 'name', required: true, autofocus: true, autocomplete: 'off' })),
    h('p.hint', 'A folder is part of its objects’ names, so it lasts once something is stored in it.'));
  if (answer) go(link('files', { folder: `${parent}${answer.name.replace(/\/$/, '')}/` }));
}
