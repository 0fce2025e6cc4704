// The ways to choose files: the picker, and dropping them on the page.
import { reporting } from './dialogs.js';
import { fill, h } from './dom.js';
import { icon } from './icons.js';
import { folderOf, plain, shown } from './names.js';
import { current } from './route.js';
import { mayUploadTo } from './session.js';
import { upload } from './uploads.js';

export function pickFiles(folder, wholeFolder) {
  const input = h('input', { type: 'file', multiple: true, webkitdirectory: wholeFolder, hidden: true, oncancel: () => input.remove() });
  input.addEventListener('change', () => {
    upload((add) => [...input.files].forEach((file) => add(folder + (file.webkitRelativePath || file.name), file)));
    input.remove();
  });
  document.body.append(input);
  input.click();
}

/** Adds a dropped file, or all that is in a directory. What cannot be read is reported, and the rest goes on. */
const walk = (folder, entry, add, signal) => reporting(async () => {
  const name = folder + entry.name;
  const read = (start) => new Promise((resolve, reject) => {
    start(resolve, (error) => reject(new Error(`${plain(entry.fullPath)} could not be read, and was left out. ${error.message}`)));
  });
  if (entry.isFile) {
    add(name, await read((resolve, reject) => entry.file(resolve, reject)));
    return;
  }
  const reader = entry.createReader();
  // A directory comes a hundred entries at a time.
  while (!signal.aborted) {
    const children = await read((resolve, reject) => reader.readEntries(resolve, reject));
    if (!children.length) return;
    await Promise.all(children.map((child) => walk(`${name}/`, child, add, signal)));
  }
})();

function uploadDropped(folder, items) {
  // The items are emptied once the event has been handled.
  const dropped = [...items].filter((item) => item.kind === 'file').map((item) => [item.webkitGetAsEntry(), item.getAsFile()]);
  upload((add, signal) => Promise.all(dropped.map(([entry, file]) =>
    (entry?.isDirectory ? walk(folder, entry, add, signal) : add(folder + file.name, file)))));
}

/** Makes the whole page take dropped files, and returns the overlay that says so. */
export function dropZone(signal) {
  const overlay = h('div.drop', { hidden: true });
  const target = () => (current().view === 'files' ? folderOf(current().parameters.folder ?? '') : undefined);
  const allowed = () => target() !== undefined && mayUploadTo(target());
  const on = (type, handle) => addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes('Files')) return;
    event.preventDefault(); // or the browser would leave the console for the file
    handle(event);
  }, { signal });
  let depth = 0; // every element that is crossed has its own enter and leave

  on('dragenter', () => {
    if (depth++) return;
    fill(overlay, h('div', icon(allowed() ? 'upload' : 'warning'), h('p', allowed()
      ? ['Drop to upload to ', target() ? shown(target()) : 'the top folder']
      : 'To upload, open a folder that you may write to')));
    overlay.hidden = false;
  });
  on('dragover', (event) => (event.dataTransfer.dropEffect = allowed() ? 'copy' : 'none'));
  on('dragleave', () => {
    depth = Math.max(depth - 1, 0);
    overlay.hidden = depth === 0;
  });
  on('drop', (event) => {
    depth = 0;
    overlay.hidden = true;
    if (allowed()) uploadDropped(target(), event.dataTransfer.items);
  });
  return overlay;
}
