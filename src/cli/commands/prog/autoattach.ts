import type { PinTransaction } from "../../../host/bpffs/pin-transaction";
import type { Host } from "../../../host/host";
import { attach, type LinkSet } from "../../../link/attach";
import type { AttachOptions } from "../../../link/attach-context";
import { sectionTarget } from "../../../link/section";
import type { LoadedProgram } from "../../../object/load/programs";
import type { Context } from "../../command";
import { CommandError } from "../../errors";
import { explaining, pinLinks } from "../shared/attaching";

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

/** Attaches a program where its section name says. Undefined if the name gives no target. */
function attachBySection(
  { spec, program, attachType }: LoadedProgram,
  host: Host,
  options: Omit<AttachOptions, "attachType"> = {},
): LinkSet | undefined {
  const target = sectionTarget(spec.section);
  return target && attach(program, target, host, { ...options, attachType });
}
