// Turns an ObjectSpec and facts about a kernel into a LoadPlan.

export { choosePrograms } from "./relocate";
export { RelocationError } from "./target";
