// A link to a section opens it. Printing opens all that is folded, and afterwards folds it again.
const sections = [...document.querySelectorAll("details.section")];
const setOpen = (parts, open) => parts.forEach((part) => (part.open = open));
const openNamed = (hash) => setOpen(sections.filter((section) => `#${section.id}` === hash), true);
let folded = [];
openNamed(location.hash);
addEventListener("hashchange", () => openNamed(location.hash));
addEventListener("click", (event) => openNamed(event.target.closest("a")?.hash));
addEventListener("beforeprint", () => setOpen((folded = [...document.querySelectorAll("details:not([open])")]), true));
addEventListener("afterprint", () => setOpen(folded, false));
document.getElementById("unfold")?.addEventListener("click", () => setOpen(sections, true));
