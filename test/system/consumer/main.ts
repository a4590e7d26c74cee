// A user's program, which install.test.ts compiles against the installed package.
import { check, format, LogfsError, mount, type Volume } from 'logfs';
import { type BootReader, openBootReader } from 'logfs/boot';
import { type FatLayout, planFat } from 'logfs/fat';
import { checkConformance, Gate } from 'logfs/hal';
import { type CutFailure, type CutOptions, cutEverywhere } from 'logfs/testing';
import { blankBlocks, RamFlash } from './ram-flash.js';

const { passed } = await checkConformance(() => new RamFlash(blankBlocks()));

const gate = new Gate(new RamFlash(blankBlocks()), { powerFail: { failing: true } });
const heard: string[] = [];
gate.on('powerFail', () => heard.push('powerFail'));
await gate.erase(0).catch((error: LogfsError) => heard.push(error.code));

const blocks = blankBlocks();
const first: Volume = await format(new RamFlash(blocks));
await first.writeFile('/greeting', 'hello');
await first.boot.setEnv({ bootdelay: '3' });
await first.close();

const second = await mount(new RamFlash(blocks));
const greeting: string = await second.readFile('/greeting', 'utf8');
// @ts-expect-error The types are real, and not `any`.
const missing = await second.stat(7).catch((error: unknown) => error instanceof LogfsError);
await second.close();

const wrongOrder: CutOptions = {
  chip: '2048+64x64x32',
  torn: true,
  replay: process.env.REPLAY,
  async work(volume) {
    await volume.writeFile('/index', 'data');
    await volume.writeFile('/data', 'content');
  },
  async verify(volume) {
    if ((await volume.readdir('/')).includes('index')) await volume.stat('/data');
  },
};
const last: CutFailure | undefined = (await cutEverywhere(wrongOrder)).failures.at(-1);

const reader: BootReader = await openBootReader(new RamFlash(blocks));
const fat: FatLayout = planFat(2880);
console.log(
  JSON.stringify({
    conforms: passed.length > 0,
    heard,
    greeting,
    missing,
    sound: (await check(new RamFlash(blocks))).ok,
    env: await reader.env(),
    fatType: fat.type,
    caught: [last?.call, last?.place],
  }),
);
