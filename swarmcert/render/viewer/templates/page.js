// A control that keeps the keyboard's focus would swallow the viewer's keys.
const release = () => setTimeout(() => document.activeElement.blur());
addEventListener("click", (click) => {
  if (click.detail && click.target.closest("[role=option], button, [type=checkbox]")) release();
}, true);
addEventListener("keydown", (key) => key.key === "Enter" && key.target.matches("input") && release(), true);
