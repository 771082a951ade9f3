import { defineConfig } from "vitest/config";
import { compiledModule, WASM_SUFFIX } from "./scripts/portable.mjs";
import { testFiles } from "./scripts/testing/files.mjs";

export default defineConfig({
  // Node 20 has no `using`.
  oxc: { target: "node20" },
  cacheDir: ".cache/vite",
  plugins: [
    {
      name: "compiled-imports",
      enforce: "pre",
      load: (id) => (WASM_SUFFIX.test(id) ? compiledModule(id.replace(WASM_SUFFIX, "")) : null),
    },
  ],
  test: {
    // The other files do what only a guest may.
    include: [
      ...testFiles("none"),
      ...(process.env.TSBPF_KERNEL === "none" ? [] : testFiles("host")),
    ],
    setupFiles: ["test/support/setup.ts"],
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
    // Tests keep their state in sandboxes, and a new worker for each file would import everything again.
    isolate: false,
  },
});
