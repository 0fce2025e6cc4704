// A table of objects and folders, one page at a time. Files, search and deleted
// names differ only in where their pages come from.
import { download, remove, share, undelete } from './actions.js';
import { events } from './api.js';
import { reporting } from './dialogs.js';
import { fill, h, refill } from './dom.js';
import { bytes, count, number, when } from './format.js';
import { icon } from './icons.js';
import { kindOf } from './kinds.js';
import { plain, shown } from './names.js';
import { beside, current, link } from './route.js';
import { mayWrite } from './session.js';
import { button, failure, iconButton, loading } from './widgets.js';

export const PAGE_SIZE = 100;

export class Listing {
  element = h('section.listing.card', loading());
  #starts = ['']; // where each page up to this one starts
  #page = { entries: [] };
  #selected = new Set();
  #footer = h('footer');
  #loading = new AbortController();
  #options;

  /**
   * source(after, signal) resolves to {entries, next, examined}. Names are shown
   * without their first `skip` characters. whenEmpty makes what is shown for nothing.
   */
  constructor(options) {
    this.#options = { skip: 0, dateLabel: 'Modified', ...options };
    const { signal } = options;
    events.addEventListener('change', () => this.#load(), { signal });
    addEventListener('hashchange', () => this.#markOpen(), { signal });
    this.element.addEventListener('keydown', moveBetweenRows);
    signal.addEventListener('abort', () => this.#loading.abort());
    this.#load();
  }

  async #load() {
    this.#loading.abort();
    const { signal } = (this.#loading = new AbortController());
    this.element.setAttribute('aria-busy', 'true');
    try {
      const page = await this.#options.source(this.#starts.at(-1), signal);
      signal.throwIfAborted();
      this.#page = page;
      this.#selected = new Set(page.entries.map((entry) => entry.Name).filter((name) => this.#selected.has(name)));
      this.#draw();
    } catch (error) {
      if (signal.aborted) return;
      fill(this.element, failure(error, () => this.#load()));
    }
    this.element.removeAttribute('aria-busy');
  }

  async #turn(starts) {
    this.#starts = starts;
    await this.#load();
    scrollTo(0, 0);
    (this.element.querySelector('a.name') ?? this.element.querySelector('footer button'))?.focus();
  }

  #draw() {
    const { entries, next } = this.#page;
    const onlyPage = this.#starts.length === 1 && next === undefined;
    if (onlyPage && !entries.length) {
      fill(this.element, this.#options.whenEmpty());
      return;
    }
    // Across pages, folders first would scramble the order.
    const ordered = onlyPage ? [...entries.filter((e) => e.Prefix), ...entries.filter((e) => !e.Prefix)] : entries;
    refill(this.element, h('table',
      h('thead', h('tr',
        h('th.pick', this.#checkbox('all', 'Select all on this page', entries)),
        h('th', 'Name'), h('th.size', 'Size'), h('th.date', this.#options.dateLabel), h('th.actions', h('span.unseen', 'Actions')))),
      h('tbody', ordered.map((entry) => this.#row(entry)))), this.#footer);
    this.#drawFooter();
    this.#markOpen();
  }

  #row(entry) {
    const label = entry.Name.slice(this.#options.skip, entry.Prefix ? -1 : undefined);
    const href = entry.Prefix ? link('files', { folder: entry.Name }) : beside(entry.Name);
    const act = (verb, iconName, action) => iconButton(`${verb} ${plain(label)}`, iconName, reporting(action), `${verb} ${entry.Name}`);
    const readable = !entry.Prefix && !entry.Deleted;
    return h('tr',
      h('td.pick', this.#checkbox(`pick ${entry.Name}`, `Select ${plain(label)}`, [entry])),
      h('td', h('a.name', { href, title: plain(entry.Name), 'data-key': `open ${entry.Name}` },
        icon(entry.Prefix ? 'folder' : kindOf(entry)), shown(label))),
      h('td.size', readable && bytes(entry.Size)),
      h('td.date', !entry.Prefix && when(entry.Modified)),
      h('td.actions',
        readable && [act('Download', 'download', () => download(entry)), act('Share', 'share', () => share(entry))],
        mayWrite(entry.Name) && (entry.Deleted
          ? act('Restore', 'restore', () => undelete(entry.Name))
          : act('Delete', 'trash', () => remove([entry])))));
  }

  #checkbox(key, label, entries) {
    const names = entries.filter((entry) => !entry.Deleted && mayWrite(entry.Name)).map((entry) => entry.Name);
    const onchange = (event) => {
      for (const name of names) this.#selected[event.target.checked ? 'add' : 'delete'](name);
      this.#draw();
    };
    const checked = names.every((name) => this.#selected.has(name));
    return names.length > 0 && h('input', { type: 'checkbox', checked, 'aria-label': label, 'data-key': key, onchange });
  }

  #drawFooter() {
    const { entries, next, examined } = this.#page;
    const chosen = entries.filter((entry) => this.#selected.has(entry.Name));
    const summary = [
      (this.#starts.length > 1 || next !== undefined) && `Page ${number(this.#starts.length)}`,
      count(entries.length, 'item'),
      examined && next !== undefined && `${number(examined)} looked through; there may be more`,
    ];
    fill(this.#footer,
      h('span', { role: 'status' }, chosen.length ? `${number(chosen.length)} selected` : summary.filter(Boolean).join(' · ')),
      chosen.length > 0 && button('Delete selected', 'trash', reporting(() => remove(chosen)), '.danger'),
      this.#starts.length > 1 && button('Previous', null, () => this.#turn(this.#starts.slice(0, -1))),
      next !== undefined && button('Next', null, () => this.#turn([...this.#starts.filter((start) => start !== next), next])));
  }

  #markOpen() {
    const { open } = current();
    for (const name of this.element.querySelectorAll('a.name')) {
      if (open && name.getAttribute('href') === beside(open)) name.setAttribute('aria-current', 'true');
      else name.removeAttribute('aria-current');
    }
  }
}

function moveBetweenRows(event) {
  const row = event.target.closest('tbody tr');
  const target = { ArrowDown: row?.nextElementSibling, ArrowUp: row?.previousElementSibling }[event.key];
  if (!target) return;
  event.preventDefault();
  target.querySelector('a.name').focus();
}
