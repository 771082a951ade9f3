import { verifierTests } from "./every-kernel";

verifierTests();
