// Sends one file. The browser streams it from disk, so its size does not matter;
// the server computes the digest. Only XMLHttpRequest reports an upload's progress.
import { Problem, problemFrom, request } from './api.js';
import { extensionOf, MAX_NAME_BYTES, pathOf, query, tooLong } from './names.js';
import { mayWrite, requestHeaders } from './session.js';

export async function send(name, file, signal, onProgress) {
  if (tooLong(name)) throw new Problem(400, `The name, with its folders, is longer than ${MAX_NAME_BYTES} bytes.`);
  // A refusal that comes while a browser is still sending may never reach the page,
  // so the server is asked first if one is likely.
  if (!mayWrite(name)) await askToWrite(name);

  const body = new FormData();
  body.append('file', file, `file.${extensionOf(name)}`); // from which the server guesses a type that the browser could not
  const xhr = new XMLHttpRequest();
  xhr.open('POST', `/submit${query({ name })}`);
  for (const [header, value] of Object.entries(requestHeaders())) xhr.setRequestHeader(header, value);
  xhr.upload.onprogress = (event) => onProgress(event.loaded / event.total);
  signal.addEventListener('abort', () => xhr.abort());
  await new Promise((resolve) => {
    xhr.onloadend = resolve;
    xhr.send(body);
  });

  signal.throwIfAborted();
  if (xhr.status === 0) throw await explainSilence(name, file);
  if (xhr.status !== 200) throw problemFrom(xhr.status, xhr.responseText);
}

/** Throws the server's refusal. Signing a URL needs the same right as writing, and changes nothing. */
const askToWrite = (name) => request('POST', pathOf('sign', name, { method: 'PUT', expires: '1s' }));

async function explainSilence(name, file) {
  try {
    await file.slice(0, 1).arrayBuffer();
  } catch {
    return new Problem(0, 'The file could not be read. It may have been changed or moved since it was chosen.');
  }
  try {
    await askToWrite(name);
    await request('GET', '/readyz');
  } catch (error) {
    return error;
  }
  return new Problem(0, 'The connection broke before the server answered. The store may be full, or a proxy may limit uploads.');
}
