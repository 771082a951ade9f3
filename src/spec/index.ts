// Turns an ELF file into an ObjectSpec: its programs, maps, globals and externs.

export { findGlobal, type MapSizes } from "./configure";
export { sectionForms, sectionMeaning } from "./sections";
