import { type Command, Option } from 'commander';
import { parseEccName } from '../../tools/binary/ecc-name.js';
import { addChipOptions, addShapeAndRateOptions } from '../shared/device.js';
import { asPartOfCall } from '../shared/failure.js';
import { withExamples } from '../shared/help.js';
import type { Io } from '../shared/io.js';
import { parseInteger, parseSize } from '../shared/numbers.js';
import type { BinaryFlags } from './binary.js';
import type { BoardFlags } from './board.js';
import type { DumpFlags } from './dump.js';
import type { EraseFlags } from './erase.js';
import type { FlashFlags } from './flash.js';
import type { ProbeFlags } from './probe.js';
import type { VerifyFlags } from './verify.js';

const DEV = ['<dev>', 'serial:PORT, serprog:PORT, mtd:PARTITION, an image, a disk or sim:CHIP'] as const;

const BAD_BLOCKS = ['--bad-blocks <file>', "the chip's bad blocks, in place of the scan for marks"] as const;
const OFFSET = [
  '--offset <bytes>',
  'where the binary starts, in bytes of data from the start of the chip',
] as const;

function addRangeOptions(command: Command): Command {
  return command
    .option('--first-block <n>', 'the first block (default: 0)', parseInteger)
    .option('--blocks <n>', 'how many blocks (default: the rest of the chip)', parseInteger);
}

function addBinaryOptions(command: Command): Command {
  return command
    .option(
      '--ecc <code>',
      "NAND: none (the default), or Linux's software hamming, bch4, bch8 and so on",
      (text) => asPartOfCall(() => parseEccName(text)),
    )
    .option('--skip-bad-blocks', 'go on in the next good block, where a bad one is otherwise refused')
    .option(...BAD_BLOCKS)
    .option('--json', 'print JSON');
}

export function registerHardware(program: Command, io: Io): void {
  const ports = program
    .command('ports')
    .description('list the serial ports and the MTD partitions')
    .option('--json', 'print JSON')
    .action(async (flags: { json?: boolean }) => (await import('./ports.js')).showPorts(io, flags));
  withExamples(ports, 'ports');

  const probe = addChipOptions(program.command('probe'))
    .description('identify a chip, test the wiring and list the bad blocks')
    .argument(...DEV)
    .option('--save-bad-blocks <file>', 'write the list that --bad-blocks reads')
    .option('--json', 'print JSON')
    .action(async (dev: string, flags: ProbeFlags) => (await import('./probe.js')).probe(io, dev, flags));
  withExamples(probe, 'probe serial:/dev/ttyACM0', 'probe serial:/dev/ttyACM0 --save-bad-blocks bad.txt');

  const dump = addRangeOptions(addChipOptions(program.command('dump')))
    .description('copy a chip to an image, with its spare areas and bad blocks')
    .argument(...DEV)
    .argument('<image>', 'the file to make, or - for standard output')
    .option('--once', 'read each page once instead of twice')
    .option('--resume', 'go on with a dump that was cut short')
    .option('--force', 'replace the file, or an unfinished dump')
    .option('--json', 'print JSON')
    .action(async (dev: string, image: string, flags: DumpFlags) =>
      (await import('./dump.js')).dump(io, dev, image, flags),
    );
  withExamples(dump, 'dump serial:/dev/ttyACM0 chip.img', 'dump serial:/dev/ttyACM0 chip.img --resume');

  const flash = addChipOptions(program.command('flash'))
    .description('copy an image to a chip, and verify it')
    .argument('<image>', 'a raw dump, or - for standard input')
    .argument(...DEV)
    .option('--force', 'replace what the chip holds where the image goes')
    .option('--raw', 'copy byte for byte, even if the image holds a logfs volume')
    .addOption(new Option('--grow', "give the image's volume the rest of the chip").conflicts('raw'))
    .option(...BAD_BLOCKS)
    .option('--data-at-marks', 'write data that lies where bad-block marks do')
    .option('--json', 'print JSON')
    .action(async (image: string, dev: string, flags: FlashFlags) =>
      (await import('./flash.js')).flash(io, image, dev, flags),
    );
  withExamples(
    flash,
    'flash flash.img serial:/dev/ttyACM0',
    'flash chip.img serial:/dev/ttyACM0 --raw --force',
  );

  const verify = addBinaryOptions(addChipOptions(program.command('verify')))
    .description('compare a chip with an image, or with a plain binary, and write nothing')
    .argument('<image>', 'a raw dump, a plain binary with --offset, or - for standard input')
    .argument(...DEV)
    .option('--raw', 'compare byte for byte, even if the image holds a logfs volume')
    .option('--data-at-marks', 'as it was given to flash')
    .addOption(new Option(...OFFSET).argParser(parseSize).conflicts(['raw', 'dataAtMarks']))
    .action(async (image: string, dev: string, flags: VerifyFlags) =>
      (await import('./verify.js')).verify(io, image, dev, flags),
    );
  withExamples(
    verify,
    'verify flash.img serial:/dev/ttyACM0',
    'verify spl.bin serial:/dev/ttyACM0 --offset 0 --ecc bch4',
  );

  const erase = addRangeOptions(addChipOptions(program.command('erase')))
    .description('erase the good blocks of a chip, or of part of one')
    .argument(...DEV)
    .option('--force', 'erase a disk, or part of a volume')
    .option(...BAD_BLOCKS)
    .option('--json', 'print JSON')
    .action(async (dev: string, flags: EraseFlags) => (await import('./erase.js')).erase(io, dev, flags));
  withExamples(erase, 'erase serial:/dev/ttyACM0', 'erase serial:/dev/ttyACM0 --first-block 0 --blocks 4');

  const write = addBinaryOptions(addChipOptions(program.command('write')))
    .description('put a plain binary at a fixed place outside the volume, and verify it')
    .argument(...DEV)
    .argument('<file>', 'the binary, or - for standard input')
    .requiredOption(...OFFSET, parseSize)
    .option('--force', 'replace the data in its place')
    .action(async (dev: string, file: string, flags: BinaryFlags) =>
      (await import('./binary.js')).write(io, dev, file, flags),
    );
  withExamples(write, 'write serial:/dev/ttyACM0 spl.bin --offset 0 --ecc bch4');

  const read = addBinaryOptions(addChipOptions(program.command('read')))
    .description('copy the bytes at a fixed place to a file')
    .argument(...DEV)
    .argument('<file>', 'the file to make, or - for standard output')
    .requiredOption(...OFFSET, parseSize)
    .requiredOption('--length <bytes>', 'how many bytes', parseSize)
    .action(async (dev: string, file: string, flags: BinaryFlags & { length: number }) =>
      (await import('./binary.js')).read(io, dev, file, flags),
    );
  withExamples(read, 'read serial:/dev/ttyACM0 spl.bin --offset 0 --length 64K --ecc bch4');

  const board = addShapeAndRateOptions(program.command('board'))
    .description('be a dev board with a chip, or a serprog programmer with a SPI chip, until Ctrl-C')
    .argument('<port>', 'the serial port to answer on, or HOST:PORT for a programmer')
    .option('--image <file>', 'keep the chip in this file, which is made if it is missing')
    .option('--bad-blocks <file>', 'the blocks to mark as bad on a new NAND chip')
    .action(async (port: string, flags: BoardFlags) =>
      (await import('./board.js')).runBoard(io, port, flags),
    );
  withExamples(
    board,
    'board /dev/ttyUSB0 --chip MT29F1G08ABAEA --image chip.img',
    'board 127.0.0.1:5650 --chip W25Q128JV',
  );
}
