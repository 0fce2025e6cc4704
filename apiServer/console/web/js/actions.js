// What can be done to objects: download, share, delete, restore.
import { announceChange, page, Problem, request, signed, versionsOf } from './api.js';
import { ask, notice, tell } from './dialogs.js';
import { fill, h } from './dom.js';
import { count, moment } from './format.js';
import { baseOf, fileNameOf, pathOf, plain, query, shown } from './names.js';
import { identity } from './session.js';
import { choice, copyable, failure, field, loading } from './widgets.js';

/** The browser does the download itself, so an object of any size goes straight to disk. */
export async function download(version) {
  const { path } = await signed(version.Name, { version: version.Version, expires: '12h' });
  // A browser's own report of a failed download does not say why.
  await (await request('GET', path)).body.cancel();
  h('a', { href: path, download: fileNameOf(version.Name) }).click();
}

const LIFETIMES = [['1h', '1 hour'], ['1d', '1 day'], ['7d', '7 days'], ['30d', '30 days'], ['365d', '1 year']];

export function share(version, isLatest = true) {
  const lifetime = choice('expires', LIFETIMES, '1d');
  const pinned = String(version.Version);
  const which = choice('version', [['', 'Always the latest'], [pinned, `Version ${pinned} only`]], isLatest ? '' : pinned);
  const result = h('div.share-link', { 'aria-live': 'polite' });
  let signing = new AbortController();

  async function sign() {
    signing.abort();
    const { signal } = (signing = new AbortController());
    fill(result, loading());
    try {
      const { path, expires } = await signed(version.Name, { version: which.value, expires: lifetime.value }, signal);
      fill(result, copyable(location.origin + path, 'the link'), h('p.hint', expires
        ? `Anyone with this link can read this object until ${moment(expires)}. Removing your key ends it sooner.`
        : 'Authentication is off, so this link does not expire, and anyone who can reach this server can use it.'));
    } catch (error) {
      if (!signal.aborted) fill(result, failure(error, sign));
    }
  }

  sign();
  return ask({ title: ['Share ', shown(baseOf(version.Name))] },
    h('div.fields', { onchange: sign }, identity.Authentication && field('Expires after', lifetime), field('Shows', which)),
    result);
}

/** The names of entries, and of everything in those that are folders, some at a time. */
async function* batchesOf(entries) {
  yield entries.filter((entry) => !entry.Prefix).map((entry) => entry.Name);
  for (const folder of entries.filter((entry) => entry.Prefix)) {
    let after = '';
    while (after !== undefined) {
      const found = await page(`/objects/${query({ prefix: folder.Name, after, limit: 500 })}`);
      yield found.entries.map((entry) => entry.Name);
      after = found.next;
    }
  }
}

function describe(entries) {
  const folders = entries.filter((entry) => entry.Prefix).length;
  const objects = entries.length - folders;
  const what = entries.length === 1
    ? h('strong', shown(entries[0].Name))
    : [objects && count(objects, 'object'), folders && count(folders, 'folder')].filter(Boolean).join(' and ');
  return [what, folders > 0 && `, with everything in ${folders === 1 ? 'that folder' : 'those folders'},`];
}

/** Deletes objects and folders, which leaves their versions to be restored. */
export async function remove(entries) {
  const confirmed = await ask({ title: 'Delete?', action: 'Delete', danger: true },
    h('p', describe(entries), ' will no longer be listed.'),
    h('p.hint', 'Versions are kept, unless a rule says otherwise, and can be restored from Deleted.'));
  if (!confirmed) return;
  let deleted = 0;
  let stopped = false;
  let failed;
  const status = h('span', 'Deleting…');
  const progress = notice('trash', status, () => (stopped = true), 'Stop');
  const work = async (names) => {
    while (names.length && !stopped && !failed) {
      await request('DELETE', pathOf('objects', names.pop())).then(() => deleted++, (error) => (failed = error));
    }
  };
  try {
    for await (const names of batchesOf(entries)) {
      await Promise.all([work(names), work(names), work(names), work(names)]);
      if (stopped || failed) break;
      status.textContent = `Deleting… ${count(deleted, 'object')} so far`;
    }
  } catch (error) {
    failed = error;
  }
  progress.remove();
  announceChange();
  if (failed) throw new Problem(failed.status, `Stopped after deleting ${count(deleted, 'object')}. ${failed.message}`);
  tell(`Deleted ${count(deleted, 'object')}.`);
}

/** Makes a copy of a version the latest. No bytes move, and no version is lost. */
export async function restore(version) {
  await request('POST', pathOf('copy', version.Name, { version: version.Version }));
  tell(`Restored version ${version.Version} of `, shown(baseOf(version.Name)), '.');
  announceChange();
}

/** Restores the last version that a deleted name had. */
export async function undelete(name) {
  const last = (await versionsOf(name)).find((version) => !version.Deleted);
  if (!last) throw new Problem(404, `No version of ${plain(name)} is left to restore.`);
  await restore(last);
}

export async function destroy(version) {
  const confirmed = await ask({ title: 'Remove for good?', action: 'Remove for good', danger: true },
    h('p', `Version ${version.Version} of `, h('strong', shown(version.Name)), ' will be removed. This cannot be undone.'));
  if (!confirmed) return;
  await request('DELETE', pathOf('objects', version.Name, { version: version.Version }));
  tell(`Removed version ${version.Version}.`);
  announceChange();
}
