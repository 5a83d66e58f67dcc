/**
 * Steps a slider from its minimum to its maximum and back, one step per animation frame.
 * @param {HTMLInputElement} input
 * @returns {Promise<number[]>} the milliseconds that each step takes to render and paint
 */
export default async (input) => {
  const values = Array.from({ length: input.max - input.min + 1 }, (_, index) => Number(input.min) + index);
  const durations = [];
  for (const value of [...values, ...values.toReversed().slice(1)]) {
    // This callback is registered first, so it runs immediately before the components' render callbacks.
    const frameStart = new Promise((resolve) => requestAnimationFrame(() => resolve(performance.now())));
    input.value = value;
    input.dispatchEvent(new Event("input"));
    const startTime = await frameStart;
    await new Promise((resolve) => setTimeout(resolve));
    durations.push(performance.now() - startTime);
  }
  input.dispatchEvent(new Event("change"));
  return durations;
};
