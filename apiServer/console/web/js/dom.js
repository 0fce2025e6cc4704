// Builds elements. A string child is always text, so nothing here can make markup.

const present = (child) => child !== null && child !== undefined && child !== false && child !== '';

/**
 * h('a.button.quiet', {href, onclick}, 'text', child). Attributes may be left out.
 * One that is false or undefined is not set, and such a child is skipped.
 */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split('.');
  const element = document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith('on')) element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, '');
    else if (value !== false && value !== undefined) element.setAttribute(name, value);
  }
  return fill(element, children);
}

/** Replaces an element's children. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(present));
  return element;
}

/** Like fill, but the focus moves to the new element with the same data-key. */
export function refill(element, ...children) {
  const key = element.contains(document.activeElement) ? document.activeElement.dataset.key : undefined;
  fill(element, children);
  if (key !== undefined) [...element.querySelectorAll('[data-key]')].find((e) => e.dataset.key === key)?.focus();
}

/** A form that the page handles itself. submit gets its fields by name. */
export function form(selector, submit, ...children) {
  const element = h(selector, ...children);
  element.addEventListener('submit', (event) => {
    event.preventDefault();
    submit(Object.fromEntries(new FormData(element)));
  });
  return element;
}
