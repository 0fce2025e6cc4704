// Objects' names: showing them faithfully, and putting them into URLs and commands.
import { h } from './dom.js';

export const MAX_NAME_BYTES = 1024;
const MAX_COLLECTION_BYTES = 255;

const byteLength = (text) => new Blob([text]).size;

/** Whether a name is too long. The collection that it starts with is not counted. */
export function tooLong(name) {
  const slash = name.indexOf('/');
  const inCollection = slash > 0 && byteLength(name.slice(0, slash)) <= MAX_COLLECTION_BYTES;
  return byteLength(inCollection ? name.slice(slash + 1) : name) > MAX_NAME_BYTES;
}

// Characters that cannot be seen, or that reorder their neighbours. The joiners
// that emoji and some scripts need are not among them.
const HIDDEN = /([\p{Cc}\p{Bidi_Control}\u00ad\u200b\u2028\u2029\u2060\ufeff])/gu;

const code = (character) => `U+${character.codePointAt(0).toString(16).toUpperCase().padStart(4, '0')}`;

/** Users' text for a tooltip, a label or the page's title. */
export const plain = (text) => text.replace(HIDDEN, (character) => `‹${code(character)}›`);

/** Users' text as an element, which can neither hide anything nor disturb what is around it. */
export function shown(text) {
  if (text === '') return h('i.unnamed', '(no name)');
  return h('bdi', text.split(HIDDEN).map((piece, i) => (i % 2 ? h('span.escape', code(piece)) : piece)));
}

export const folderOf = (name) => name.slice(0, name.lastIndexOf('/') + 1);
export const baseOf = (name) => name.slice(name.lastIndexOf('/') + 1);
export const extensionOf = (name) => /\.([a-z0-9]{1,10})$/i.exec(name)?.[1].toLowerCase() ?? '';

/** What to save an object as. A browser drops a download whose name the file system finds too long. */
export function fileNameOf(name) {
  const base = baseOf(name) || 'object';
  const { read } = new TextEncoder().encodeInto(base, new Uint8Array(200));
  const extension = extensionOf(base);
  return read === base.length ? base : base.slice(0, read) + (extension && `.${extension}`);
}

/** A query, with its question mark, of the parameters that have a value. */
export function query(parameters) {
  const text = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value)).toString();
  return text && `?${text}`;
}

/**
 * The path of a name under a route such as "objects". Browsers resolve dot
 * segments, even escaped ones, so slashes are escaped too, and the two names that
 * are nothing but a dot segment go in the query.
 */
export function pathOf(route, name, parameters = {}) {
  if (name === '.' || name === '..') return `/${route}/-${query({ ...parameters, name })}`;
  return `/${route}/${encodeURIComponent(name)}${query(parameters)}`;
}

/** Text as one word of a shell command. */
export const shellWord = (text) => (/^[\w.@-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`);
