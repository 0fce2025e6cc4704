// Requests to the native API.
import { sentence } from './format.js';
import { pathOf } from './names.js';
import { requestHeaders } from './session.js';

/** Announces "change" when objects have changed, and "refused" when the key no longer works. */
export const events = new EventTarget();
export const announceChange = () => events.dispatchEvent(new Event('change'));

export const UNREACHABLE = 'The server cannot be reached. Check the connection, and that it is running.';

/** A failed request, in words fit to show. Its status is 0 if there was no answer. */
export class Problem extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** The Problem that an error's status and body describe. */
export function problemFrom(status, body) {
  if (status === 401) events.dispatchEvent(new Event('refused'));
  try {
    return new Problem(status, sentence(JSON.parse(body).detail));
  } catch {
    return new Problem(status, `The server, or a proxy before it, answered with status ${status}.`);
  }
}

export async function request(method, path, { signal, body } = {}) {
  let response;
  try {
    response = await fetch(path, { method, signal, body, headers: requestHeaders(), cache: 'no-store' });
  } catch {
    signal?.throwIfAborted();
    throw new Problem(0, UNREACHABLE);
  }
  if (!response.ok) throw problemFrom(response.status, await response.text());
  return response;
}

export const json = async (method, path, options) => (await request(method, path, options)).json();

/** The values of an answer with one on each line, as they arrive. Stopping early ends the request. */
export async function* lines(method, path, options = {}) {
  const reader = (await request(method, path, options)).body.pipeThrough(new TextDecoderStream()).getReader();
  try {
    let unfinished = '';
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      const pieces = (unfinished + chunk.value).split('\n');
      unfinished = pieces.pop();
      for (const piece of pieces) yield JSON.parse(piece);
    }
    if (unfinished) yield JSON.parse(unfinished);
  } catch {
    options.signal?.throwIfAborted();
    throw new Problem(0, 'The answer broke off before its end. Try again.');
  } finally {
    reader.cancel().catch(() => {});
  }
}

/** One page of a listing or search. next is where the following one starts, if there is one. */
export async function page(path, signal) {
  const response = await request('GET', path, { signal });
  const entries = (await response.text()).split('\n').filter(Boolean).map((line) => JSON.parse(line));
  return { entries, next: response.headers.has('Link') ? entries.at(-1).Name : undefined };
}

/** A name's versions, newest first. */
export async function versionsOf(name, signal) {
  const versions = [];
  try {
    for await (const version of lines('GET', pathOf('versions', name, { detail: true }), { signal })) versions.push(version);
  } catch (error) {
    if (error.status !== 404) throw error;
  }
  return versions.reverse();
}

/**
 * A path that reads an object without the key, as images, players and downloads
 * must. With authentication off it is the plain one, and has no expiry.
 */
export async function signed(name, { version, expires }, signal) {
  const link = await json('POST', pathOf('sign', name, { version, expires }), { signal });
  return { path: link.Path, expires: link.Expires };
}
