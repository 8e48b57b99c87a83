// A link to a section opens it, and printing opens them all.
const sections = [...document.querySelectorAll("details.section")];
const openNamed = (hash) => sections.filter((section) => `#${section.id}` === hash).forEach((section) => (section.open = true));
const openAll = () => sections.forEach((section) => (section.open = true));
openNamed(location.hash);
addEventListener("hashchange", () => openNamed(location.hash));
addEventListener("click", (event) => openNamed(event.target.closest("a")?.hash));
addEventListener("beforeprint", openAll);
document.getElementById("unfold").addEventListener("click", openAll);
