// Reads and writes ELF files.

export { isElf, parseElf } from "./file";
