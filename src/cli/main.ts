import { run } from './program.js';
import { ExitStatus } from './shared/failure.js';
import { processIo } from './shared/io.js';

// It stands if the run is left waiting for something that can never happen.
process.exitCode = ExitStatus.failure;
void run(process.argv.slice(2), processIo()).then((status) => {
  process.exitCode = status;
});
