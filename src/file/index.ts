// Reads the files that users name, within the limits, and writes files whole or not at all.

export { readInputFile, readSome, readTextIfPossible, readToEnd } from "./input";
export { LineTooLongError, readLines } from "./lines";
export { OutputFile, writeFully, writeOutputFile } from "./output";
