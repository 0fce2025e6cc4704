// Upkeep's passes, under way and past, and buttons for the two that lose nothing.
import { lines, Problem } from './api.js';
import { reporting, tell } from './dialogs.js';
import { h } from './dom.js';
import { bytes, count, number, percent, sentence, when } from './format.js';
import { folderOf, shown } from './names.js';
import { refresh } from './report.js';
import { link } from './route.js';
import { badge, button } from './widgets.js';

const TASKS = { repair: 'Repair', rebalance: 'Rebalance', drain: 'Drain', scrub: 'Scrub', gc: 'Collection', prune: 'Retention', backup: 'Backup' };
const OUTCOMES = { done: ['Done', 'ok'], incomplete: ['Incomplete', 'warning'], 'data-lost': ['Data lost', 'critical'], failed: ['Failed', 'critical'] };

function summary({ counts }) {
  const shards = ['verified', 'damaged', 'rebuilt', 'moved', 'purged'].map((what) => counts[what] && `${count(counts[what], 'shard')} ${what}`);
  const versions = ['expired', 'pruned', 'lost'].map((what) => counts[what] && `${count(counts[what], 'version')} ${what}`);
  return [
    counts.examined && `${number(counts.examined)} examined`, ...shards, ...versions,
    counts.purgedBytes && `${bytes(counts.purgedBytes)} freed`,
    counts.pending && `${number(counts.pending)} left for later`,
  ].filter(Boolean).join(', ');
}

export const runningPasses = ({ running }) => running.length > 0 && h('ul.card.passes', { 'aria-label': 'Under way' }, running.map(drawPass));

export const pastPasses = ({ last }) => [
  h('h2.section-title', 'Upkeep'),
  h('ul.card.passes', last.length ? last.map(drawPass) : h('li.hint', 'No pass has ended yet. Repair, scrub and collection run by themselves.')),
];

function drawPass(pass) {
  const [outcome, tone] = OUTCOMES[pass.outcome] ?? [pass.outcome || 'Running', 'accent'];
  const task = TASKS[pass.task] ?? pass.task;
  const lost = (loss) => h('p.hint',
    h('a', { href: link('files', { folder: folderOf(loss.name), open: loss.name, version: loss.version }) }, shown(loss.name)),
    `, version ${loss.version}: ${count(loss.shards, 'shard')} left`);
  return h('li',
    h('strong', task, pass.dryRun && h('small', ' dry run')),
    h('span', badge(outcome, tone)),
    h('div',
      !pass.outcome && h('progress.accent', { max: 1, value: pass.fraction || undefined, 'aria-label': task }),
      h('p', summary(pass)),
      pass.problems?.map((problem) => h('p.hint', shown(sentence(problem)))),
      pass.losses?.map(lost)),
    h('small', pass.outcome ? when(pass.finished) : [pass.phase, pass.fraction > 0 && ` ${percent(pass.fraction)}`]));
}

function runner(label, iconName, task, options) {
  const element = button(label, iconName, reporting(async () => {
    if (element.ariaDisabled) return;
    element.ariaDisabled = 'true';
    try {
      let result;
      for await (const event of lines('POST', `/cluster/${task}`, { body: JSON.stringify(options) })) result = event.result ?? result;
      if (!result) throw new Problem(0, `${TASKS[task]} broke off before its end.`);
      if (result.outcome !== 'done') throw new Problem(0, `${TASKS[task]}: ${OUTCOMES[result.outcome]?.[0] ?? result.outcome}. The list of passes says more.`);
      tell(`${TASKS[task]} is done: ${summary(result) || 'there was nothing to do'}.`);
    } finally {
      element.ariaDisabled = null;
      refresh();
    }
  }));
  return element;
}

export const upkeepButtons = () => h('div.buttons', runner('Scrub now', 'healthy', 'scrub', {}), runner('Repair now', 'restore', 'repair', { now: true }));
