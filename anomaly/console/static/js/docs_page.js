// The API's documentation.
import { startFrame } from "./frame.js";

startFrame();
