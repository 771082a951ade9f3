// `prog show --json` of a few programs is less work than setting the whole tool up, so the loader
// comes here first with that line.
import { exitPromptly } from "../../native-shims/exit";
import { asColdWork } from "./optimizer";
import { offerToStdout } from "./output/streams";
import { fewProgramIds, usualProgramRecords } from "./views/usual-programs";

/** Prints the listing and ends the process, or leaves both to the whole tool. */
export function main(): void {
  // As in ./main: Node's warnings must stay out of JSON.
  process.emitWarning = () => {};
  const listing = quickListing(fewProgramIds);
  if (!listing) {
    (require("./main") as typeof import("./main")).main();
    return;
  }
  const written = offerToStdout(listing);
  if (written === listing.length) exitPromptly(0);
  const { writeRemainder } = require("./output/remainder") as typeof import("./output/remainder");
  exitPromptly(writeRemainder(listing.subarray(written)));
}

export function quickListing(findIds: () => readonly number[]): Buffer | undefined {
  try {
    const records = asColdWork(() => usualProgramRecords(findIds()));
    return Buffer.from(`${JSON.stringify(records, exactNumber)}\n`);
  } catch {
    // The whole tool can describe any program, and has the words for any failure.
    return undefined;
  }
}

/** A bigint that is too large stays one, which `JSON.stringify` refuses. */
function exactNumber(_: string, value: unknown): unknown {
  return typeof value === "bigint" && value <= Number.MAX_SAFE_INTEGER ? Number(value) : value;
}
