// When a part of the page must stay put: while someone is on it, or has paused the page.

const AFTER_A_TOUCH_MS = 5000;

let pointer = { path: [], until: 0 };

export const isPaused = () => $("pause").ariaPressed === "true";

/** A click leaves the focus behind, so only a keyboard's focus counts. */
export function isHeld(node) {
  const pointed = pointer.until === Infinity ? node.matches(":hover") : Date.now() < pointer.until && pointer.path.includes(node);
  return isPaused() || pointed || (document.hasFocus() && node.matches(":has(:focus-visible)"));
}

export function setUpHolding(onResume) {
  const note = (event) => {
    // What a finger has touched stays `:hover` for ever.
    pointer = { path: event.composedPath(), until: event.pointerType === "touch" ? Date.now() + AFTER_A_TOUCH_MS : Infinity };
  };
  for (const kind of ["pointerdown", "pointermove"]) addEventListener(kind, note, { capture: true, passive: true });
  $("pause").ariaPressed = false;
  $("pause").onclick = () => {
    $("pause").ariaPressed = !isPaused();
    $("pause").textContent = isPaused() ? "Resume" : "Pause";
    if (!isPaused()) onResume();
  };
}
