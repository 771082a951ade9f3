// Reads the files that users name, within the limits, and writes files whole or not at all.

export { readElfOrBtf, readInputFile, readSome, readTextIfPossible, readToEnd } from "./input";
export { LineTooLongError, readLines } from "./lines";
export { fileStatus, requireWritable, writeFully, writeOutputFile } from "./output";
export { createPrivateFile, StagedFile } from "./staged";
