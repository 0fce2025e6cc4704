// Modal dialogs, and notices that come and go.
import { form, h } from './dom.js';
import { icon } from './icons.js';
import { button, iconButton } from './widgets.js';

/**
 * Shows a dialog. It resolves to the fields of its form if the action is chosen,
 * and to null if it is dismissed. Without an action it can only be closed.
 */
export function ask({ title, action, danger }, ...body) {
  return new Promise((resolve) => {
    const finish = (answer) => {
      dialog.close();
      dialog.remove();
      resolve(answer);
    };
    const dialog = h('dialog', { 'aria-labelledby': 'dialog-title', onclose: () => finish(null) },
      form('form', finish,
        h('h2', { id: 'dialog-title' }, title),
        body,
        h('div.buttons',
          button(action ? 'Cancel' : 'Done', null, () => finish(null)),
          action && h(`button.button.${danger ? 'danger' : 'primary'}`, action))));
    document.body.append(dialog);
    dialog.showModal();
  });
}

/** A notice that stays until its remove method is called, or it is dismissed. */
export function notice(iconName, text, onDismiss, label = 'Dismiss') {
  const element = h('div.notice', icon(iconName), h('div', text), iconButton(label, 'close', () => {
    element.remove();
    onDismiss?.();
  }));
  document.getElementById('notices').append(element);
  return element;
}

export function tell(...text) {
  const element = notice('check', text);
  setTimeout(() => element.remove(), 5000);
}

/** Makes an event handler of an action, so that its failure is shown. */
export const reporting = (action) => async () => {
  try {
    await action();
  } catch (error) {
    notice('warning', error.message).setAttribute('role', 'alert');
  }
};
