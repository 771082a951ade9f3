import { buildSigningKit } from "../../test/gen/signing-kit";

buildSigningKit();
