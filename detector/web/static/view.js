// What the page shows. The address holds it, so that it outlasts a reload and can be sent to someone.

const DEFAULTS = { span: "1d", sort: "time", tab: "episodes" };
const FILTERS = ["search", "kind", "min_change", "min_rarity", "min_volume_ratio"];
const valuesOf = (nodes) => [...nodes].map(({ value }) => value);

function allowed(name) {
  if (name === "sort") return Object.keys(ORDERS);
  if (name in DEFAULTS) return valuesOf($(`${name}s`).children);
  const options = $("filters").elements[name]?.options;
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
  for (const name of FILTERS.slice(1)) $("filters").elements[name].value = view[name];
  for (const name of FILTERS) $("filters").elements[name].classList.toggle("set", Boolean(view[name]));
  $("episodes-tab").hidden = $("export").hidden = view.tab !== "episodes";
  $("messages-tab").hidden = view.tab !== "messages";
  $("auto").ariaPressed = !(view.event || view.symbol);
}

export function setUpView(listener) {
  onChange = listener;
  for (const name of ["span", "tab"]) {
    for (const button of $(`${name}s`).children) button.onclick = () => change({ [name]: button.value });
  }
  for (const [id, name] of Object.entries(SWITCHES)) $(id).onclick = () => change({ [name]: !view[name] });
  let typing;
  $("filters").oninput = ({ target }) => {
    const apply = () => change({ [target.name]: target.value.trim() });
    if (target.name !== "search") return apply();
    clearTimeout(typing);
    return (typing = setTimeout(apply, 200));
  };
  const restore = () => {
    $("filters").elements.search.value = view.search;
    showControls();
  };
  onpopstate = () => (restore(), onChange());
  restore();
}
