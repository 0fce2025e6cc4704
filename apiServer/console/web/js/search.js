// The search view. The server matches everything but words in a name, which are
// looked for here, a bounded number of names at a time.
import { page } from './api.js';
import { form, h } from './dom.js';
import { Listing, PAGE_SIZE } from './listing.js';
import { query } from './names.js';
import { go, link } from './route.js';
import { choice, empty, field } from './widgets.js';

const MOST_EXAMINED = 20_000;
const TYPES = [['', 'Any'], ['image', 'Images'], ['video', 'Video'], ['audio', 'Audio'], ['text', 'Text'], ['application/pdf', 'PDF'], ['application/json', 'JSON']];
const HASH = /^([0-9a-f]{64}|[a-z0-9+/]{43}=)$/i;

const folded = (text) => text.normalize().toLowerCase();
const localTime = (date, clock) => {
  const time = new Date(`${date}T${clock}`);
  return Number.isNaN(time.getTime()) ? date : time.toISOString();
};

function source({ words = '', prefix, type, min_size, max_size, since, until, meta = '' }) {
  const terms = { prefix, type, min_size, max_size, since: localTime(since, '00:00'), until: localTime(until, '23:59:59.999') };
  const [, key, value] = /^([^=]+)=(.+)$/s.exec(meta) ?? [];
  if (key) terms[`meta.${key.trim()}`] = value.trim();
  const wanted = folded(words).split(/\s+/).filter(Boolean);
  const limit = wanted.length ? 1000 : PAGE_SIZE;

  return async (after, signal) => {
    // Names are often hashes too, so finding no such content is not the end.
    if (HASH.test(words.trim())) {
      const found = await page(`/search${query({ ...terms, hash: words.trim(), after, limit: PAGE_SIZE })}`, signal);
      if (found.entries.length) return found;
    }
    const entries = [];
    let examined = 0;
    while (after !== undefined && examined < MOST_EXAMINED) {
      const found = await page(`/search${query({ ...terms, after, limit })}`, signal);
      entries.push(...found.entries.filter((entry) => wanted.every((word) => folded(entry.Name).includes(word))));
      examined += found.entries.length;
      after = entries.length > PAGE_SIZE ? entries[PAGE_SIZE - 1].Name : found.next;
      if (entries.length >= PAGE_SIZE) return { entries: entries.slice(0, PAGE_SIZE), next: after };
    }
    return { entries, next: after, examined };
  };
}

export function searchView(parameters, signal) {
  const input = (name, attributes) => h('input', { name, value: parameters[name], autocomplete: 'off', autocapitalize: 'off', ...attributes });
  const narrowed = Object.keys(parameters).some((name) => name !== 'words');
  const terms = form('form.terms.card', (fields) => go(link('search', fields)),
    h('div.words', input('words', { type: 'search', placeholder: 'Words in the name, or a SHA-256', 'aria-label': 'Words in the name, or a SHA-256' }),
      h('button.button.primary', 'Search')),
    h('details', { open: narrowed }, h('summary', 'Filters'), h('div.fields',
      field('Name starts with', input('prefix', { placeholder: 'photos/' })),
      field('Type', choice('type', TYPES, parameters.type)),
      field('At least', input('min_size', { placeholder: '10MB' })),
      field('At most', input('max_size', { placeholder: '1GiB' })),
      field('Stored since', input('since', { type: 'date' })),
      field('Stored until', input('until', { type: 'date' })),
      field('Metadata', input('meta', { placeholder: 'key=value', pattern: '[^=]+=.+', title: 'key=value' })))));
  const results = Object.keys(parameters).length
    ? new Listing({
      signal,
      source: source(parameters),
      whenEmpty: () => empty('search', 'Nothing matches', h('p', 'Try fewer words or filters. Deleted objects and older versions are not searched.')),
    }).element
    : h('section.card', empty('search', 'Search the store', h('p', 'Find objects by name, type, size, date, metadata or content hash.')));
  return { title: 'Search', content: [h('header.view-head', h('h1', { tabindex: -1 }, 'Search')), terms, results] };
}
