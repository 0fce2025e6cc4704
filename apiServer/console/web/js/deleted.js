// The view of names whose latest version is a delete marker.
import { lines } from './api.js';
import { form, h } from './dom.js';
import { Listing, PAGE_SIZE } from './listing.js';
import { query } from './names.js';
import { go, link } from './route.js';
import { empty } from './widgets.js';

const MOST_EXAMINED = 50_000;

const source = (prefix) => async (after, signal) => {
  const entries = [];
  let examined = 0;
  for await (const version of lines('GET', `/versions/${query({ prefix, after, detail: true })}`, { signal })) {
    if (!version.Latest) continue;
    if (entries.length === PAGE_SIZE && version.Deleted) return { entries, next: entries.at(-1).Name };
    if (version.Deleted) entries.push(version);
    if (++examined === MOST_EXAMINED) return { entries, next: version.Name, examined };
  }
  return { entries };
};

export function deletedView({ prefix }, signal) {
  const listing = new Listing({
    signal,
    dateLabel: 'Deleted',
    source: source(prefix),
    whenEmpty: () => empty('trash', 'Nothing deleted', h('p', 'Deleted objects are listed here, and can be restored while their versions are kept.')),
  });
  const filter = form('form.words', (fields) => go(link('deleted', fields)),
    h('input', { name: 'prefix', type: 'search', value: prefix, placeholder: 'Name starts with', 'aria-label': 'Name starts with', autocapitalize: 'off' }),
    h('button.button', 'Filter'));
  return { title: 'Deleted', content: [h('header.view-head', h('h1', { tabindex: -1 }, 'Deleted'), filter), listing.element] };
}
