/** `count` numbers in a row. A loop is several times as fast as `Array.from`, and every mount makes many of these. */
export function countFrom(first: number, count: number): number[] {
  const numbers: number[] = [];
  while (numbers.length < count) numbers.push(first + numbers.length);
  return numbers;
}
