// What the page shows. The address holds it, so that it outlasts a reload and can be sent to someone.

const DEFAULTS = { span: "1d", sort: "time", tab: "episodes" };
const FILTERS = ["search", "kind", "min_change", "min_rarity", "min_volume_ratio"];
const fields = () => document.querySelectorAll("#filters [name], #incident-filters [name]");
const valuesOf = (nodes) => [...nodes].map(({ value }) => value);

function allowed(name) {
  if (name === "sort") return Object.keys(ORDERS);
  if (name in DEFAULTS) return valuesOf($(`${name}s`).children);
  const options = [...fields()].find((field) => field.name === name)?.options;
  return options && valuesOf(options);
}

/** A value that no control offers counts as absent. */
export const view = new Proxy({}, {
  get(_, name) {
    const given = new URLSearchParams(location.search).get(name);
    return given && (allowed(name)?.includes(given) ?? true) ? given : DEFAULTS[name] ?? "";
  },
});

export const filters = () => Object.fromEntries(FILTERS.map((name) => [name, view[name]]));

let onChange = null;

/** Only a `step` is one for the browser's Back button. */
export function change(values, { step = false } = {}) {
  const query = new URLSearchParams(location.search);
  for (const [name, value] of Object.entries(values)) {
    if (value && value !== DEFAULTS[name]) query.set(name, value === true ? 1 : value);
    else query.delete(name);
  }
  const address = Object.assign(new URL(location), { search: query });
  if (address.href === location.href) return;
  history[step ? "pushState" : "replaceState"](null, "", address);
  showControls();
  onChange();
}

const SWITCHES = { starred: "starred", scores: "scores", "sent-only": "sent" };

function showControls() {
  for (const name of ["span", "tab"]) {
    for (const button of $(`${name}s`).children) button.ariaPressed = button.value === view[name];
  }
  for (const [id, name] of Object.entries(SWITCHES)) $(id).ariaPressed = Boolean(view[name]);
  for (const field of fields()) {
    if (field.options || field.closest("[hidden]")) field.value = view[field.name]; // Not under someone's fingers.
    field.classList.toggle("set", Boolean(view[field.name]));
  }
  for (const name of allowed("tab")) $(`${name}-tab`).hidden = view.tab !== name;
  $("export").hidden = view.tab === "messages";
  $("auto").ariaPressed = !(view.event || view.symbol);
}

export function setUpView(listener) {
  onChange = listener;
  for (const name of ["span", "tab"]) {
    for (const button of $(`${name}s`).children) button.onclick = () => change({ [name]: button.value });
  }
  for (const [id, name] of Object.entries(SWITCHES)) $(id).onclick = () => change({ [name]: !view[name] });
  let typing;
  $("incident-filters").elements.reason.append(...Object.entries(REASONS).map(([value, name]) => el("option", { value }, name)));
  $("incident-filters").onsubmit = (submit) => submit.preventDefault();
  $("earlier").onclick = $("earlier-incidents").onclick = () => change({ span: "all" });
  $("filters").oninput = $("incident-filters").oninput = ({ target }) => {
    const apply = () => change({ [target.name]: target.value.trim() });
    if (target.name !== "search") return apply();
    clearTimeout(typing);
    return (typing = setTimeout(apply, 200));
  };
  const restore = () => {
    for (const field of fields()) field.value = view[field.name];
    showControls();
  };
  onpopstate = () => (restore(), onChange());
  restore();
}
