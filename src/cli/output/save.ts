import { SystemError } from "../../base";
import { writeOutputFile } from "../../file";
import { type Failure, reword } from "../reword";

export interface SaveOptions {
  /** What the error starts with, in bpftool's words. */
  readonly openFailure: string;
  readonly writeFailure: string;
  readonly mode?: number;
}

/** Writes one of bpftool's output files, with its words for a failure. */
export function saveFile(path: string, bytes: Uint8Array, options: SaveOptions): void {
  const message = ({ error, reason }: Failure): string => {
    const isOpening = (error as SystemError).operation.startsWith("open ");
    return `${isOpening ? options.openFailure : options.writeFailure}: ${reason}`;
  };
  reword({ message, only: SystemError }, () => writeOutputFile(path, bytes, options.mode));
}
