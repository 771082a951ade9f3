import type { LinkSet } from "../attach/attach";
import { attachBySection } from "../attach/section";
import type { PinTransaction } from "../host/pinning";
import type { LoadedProgram } from "../load/programs";
import { explaining, pinLinks } from "./attaching";
import type { Context } from "./command";
import { CommandError } from "./errors";

/** Attaches a program and pins its link. As in bpftool, one that does not attach is pinned itself. */
export function autoattach(
  loaded: LoadedProgram,
  path: string,
  pins: PinTransaction,
  context: Context,
): void {
  using links = attachOrSayWhy(loaded, context);
  if (links) {
    pinLinks(pins, links, path);
  } else {
    const { name } = loaded.spec;
    context.out.note(`Program ${name} does not support autoattach, falling back to pinning`);
    pins.pin(loaded.program.fd, path);
  }
}

function attachOrSayWhy(
  loaded: LoadedProgram,
  { host, options, out }: Context,
): LinkSet | undefined {
  try {
    return explaining(`can't attach ${loaded.spec.section}`, () =>
      attachBySection(loaded, host, { mountTracefs: !options.nomount }),
    );
  } catch (error) {
    if (!(error instanceof CommandError)) throw error;
    for (const line of [error.message, ...error.notes]) out.note(`tsbpf: ${line}`);
    return undefined;
  }
}
