// kernels: none

import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "../support/paths";

const prose = (page) => readFileSync(join(ROOT, page), "utf8").replace(/^```.*?^```/gms, "");
const anchorsOf = (page) =>
  Array.from(prose(page).matchAll(/^#+ (.*)/gm), ([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

test("every link in the manual leads to a page and a heading, and every page is linked", () => {
  const docs = readdirSync(`${ROOT}/docs`, { recursive: true }).flatMap((it) =>
    it.endsWith(".md") ? `docs/${it}` : [],
  );
  const links = [
    "README.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "examples/README.md",
    ...docs,
  ].flatMap((page) =>
    Array.from(
      prose(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g),
      ([text, path, anchor]) => ({
        place: `${page} ${text}`,
        target: path ? join(dirname(page), path) : page,
        anchor,
      }),
    ),
  );
  const isBroken = ({ target, anchor }) =>
    !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor));
  expect(links.filter(isBroken).map(({ place }) => place)).toEqual([]);
  expect(docs.filter((page) => links.every(({ target }) => target !== page))).toEqual([]);
});
