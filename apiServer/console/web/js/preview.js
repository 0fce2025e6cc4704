// Shows an object's content without ever running it. Markup is shown as text; SVG
// goes only into an <img>, where scripts are off; and only what the server itself
// sends as a PDF is put into a frame.
import { request, signed } from './api.js';
import { h } from './dom.js';
import { bytes } from './format.js';
import { icon } from './icons.js';
import { kindOf } from './kinds.js';
import { baseOf, pathOf, plain } from './names.js';

const MOST_TEXT = 128 << 10;
const LARGEST_IMAGE = 64 << 20;

const note = (kind, text) => h('div.no-preview', icon(kind), h('p', text));

export async function preview(version, signal) {
  const kind = kindOf(version);
  if (version.Size === 0) return note(kind, 'This object is empty.');
  if (kind === 'pdf' && !(version.ContentType === 'application/pdf' && navigator.pdfViewerEnabled)) {
    return note(kind, 'Download this PDF to read it.');
  }
  if (kind === 'image' && version.Size > LARGEST_IMAGE) return note(kind, 'This image is too large to preview.');
  if (!['image', 'video', 'audio', 'pdf'].includes(kind)) return text(version, kind, signal);

  const { path: src } = await signed(version.Name, { version: version.Version, expires: '12h' }, signal);
  const label = plain(baseOf(version.Name));
  if (kind === 'pdf') return h('iframe', { src, title: label });
  const onerror = (event) => event.target.replaceWith(note(kind, `This ${kind} could not be shown here. Try downloading it.`));
  if (kind === 'image') return h('img', { src, alt: label, onerror });
  return h(kind, { src, controls: true, preload: 'metadata', 'aria-label': label, onerror });
}

/** The start of an object, if that is text. */
async function text(version, kind, signal) {
  // Not a range, which could not be unpacked if the object is stored with a Content-Encoding.
  const reader = (await request('GET', pathOf('objects', version.Name, { version: version.Version }), { signal })).body.getReader();
  const chunks = [];
  let size = 0;
  while (size <= MOST_TEXT) {
    const { done, value } = await reader.read();
    if (done) break;
    chunks.push(value);
    size += value.length;
  }
  await reader.cancel();
  const start = new Uint8Array(await new Blob(chunks).slice(0, MOST_TEXT).arrayBuffer());
  const content = decode(start, version.ContentType ?? '', kind);
  if (content === undefined) return note(kind, 'There is no preview of this kind of object.');
  return [
    h('pre', { tabindex: 0, 'aria-label': 'Content' }, content),
    size > MOST_TEXT && h('p.hint', `Only the first ${bytes(MOST_TEXT)} are shown.`),
  ];
}

function decode(data, contentType, kind) {
  const charset = /charset="?([\w-]+)/i.exec(contentType)?.[1] ?? 'utf-8';
  try {
    // As a stream, since the last character may have been cut in two.
    const content = new TextDecoder(charset, { fatal: kind !== 'text' }).decode(data, { stream: true });
    return content.includes('\0') ? undefined : content;
  } catch {
    return undefined;
  }
}
