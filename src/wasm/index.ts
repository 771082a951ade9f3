// A small assembler of WebAssembly, and what compiled code needs to run.

export { instantiate } from "./instance";
export { ModuleBuilder } from "./module";
