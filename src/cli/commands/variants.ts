// What -L, -S and --from make of a command. They need much code that other runs do not, so only the
// bundle of the whole tool has them.

import type { Command, Commands } from "../command";
import lightSkeleton from "./gen/light-skeleton";
import loadWithLoader from "./prog/load-with-loader";
import { openSnapshot } from "./shared/snapshot";

const WITH_LOADER: Commands = { "gen skeleton": lightSkeleton, "prog load": loadWithLoader };

export function withVariants(commands: Commands): Commands {
  return Object.fromEntries(
    Object.entries(commands).map(([name, plain]) => [
      name,
      { ...plain, withLoader: WITH_LOADER[name], withSnapshot: onSnapshot(plain) },
    ]),
  );
}

function onSnapshot(plain: Command): Command | undefined {
  if (!plain.fromSnapshot) return undefined;
  return {
    ...plain,
    async run(args, context) {
      using snapshot = openSnapshot(context.options.from as string);
      await plain.fromSnapshot?.(args, context, snapshot);
    },
  };
}
