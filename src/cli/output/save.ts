import { OutputFile } from "../../file";
import { reword } from "../reword";

export interface SaveOptions {
  /** What the error starts with, in bpftool's words. */
  readonly openFailure: string;
  readonly writeFailure: string;
  readonly mode?: number;
}

/** Writes a file whole or not at all. */
export function saveFile(path: string, bytes: Uint8Array, options: SaveOptions): void {
  using file = reword(options.openFailure, () => new OutputFile(path, options.mode));
  reword(options.writeFailure, () => {
    file.write(bytes);
    file.commit();
  });
}
