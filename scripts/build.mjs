import { join } from "node:path";
import { bundle } from "./bundle.mjs";
import { root } from "./shell.mjs";

await bundle("src/cli/main.ts", join(root, "dist/tsbpf.cjs"), { minifySyntax: true });
