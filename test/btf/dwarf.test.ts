import { readFileSync } from "node:fs";
import { EventView, TypeFile } from "../../src/index";
import { expect, test } from "../support/harness";

function read(sandbox, name, hex) {
  const { btf, typeId } = new TypeFile(readFileSync(sandbox.file("out"))).type(name);
  return new EventView(btf, typeId).read(Buffer.from(hex, "hex"));
}

test.for([
  "-gdwarf-4",
  "-gdwarf-5",
  "-gdwarf-5 -gdwarf64",
  "-gdwarf-5 -gz=zlib",
  "-gdwarf-5 -gz=zstd",
])("a class has its bases' members and not its static ones, under %s", (flags, { sandbox }) => {
  sandbox.file(
    "main.cpp",
    `struct Header { int kind; static int made; static const int MOST = 4; };
      enum class Color : unsigned char { Red, Green };
      namespace app { class Event : public Header { public: short size; Color color; void reset(); }; }
      app::Event event;`,
  );
  sandbox.sh(`clang-19 -c ${flags} main.cpp -o out`);
  expect(read(sandbox, "Event", "0700000009000100")).toEqual({ kind: 7, size: 9, color: "Green" });
});
