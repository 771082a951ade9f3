// The installed command, dist/tsbpf.cjs. It is the only code that runs without the code cache.

import { requireCached } from "./code-cache";
import type { start } from "./start";

/** The build defines it. It tells the bundles of one build from those of another. */
declare const BUILD_ID: string;

function load(name: string): unknown {
  return requireCached(`${__dirname}/${name.replace(" ", "-")}.${BUILD_ID}.js`);
}

(load("start") as { start: typeof start }).start(load);
