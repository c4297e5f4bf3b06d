// Draws the price of locking honest callers out: a panel for each quota.
import { whole } from './report'

export type Point = [size: number, served: number]

export interface Panel {
  title: string
  /** What the attacker holds. */
  unit: string
  /** With the crowd rule, and without. */
  on: Point[]
  off: Point[]
  /** First screens of 15 calls, with the rule. */
  screens?: Point[]
}

const [WIDTH, HEIGHT] = [900, 340]
const PLOT = { left: 60, top: 104, width: 220, height: 180, gap: 76 }

// It has a background of its own, so it stays legible on a page whose theme differs from the reader's system.
const STYLE = `
svg { --paper: #fff; --ink: #1f2328; --faint: #59636e; --grid: #d1d9e0; --on: #0969da; --off: #bc4c00 }
@media (prefers-color-scheme: dark) {
  svg { --paper: #0d1117; --ink: #f0f6fc; --faint: #9198a1; --grid: #3d444d; --on: #4493f8; --off: #f0883e }
}
rect { fill: var(--paper) }
text { fill: var(--faint); font: 13px system-ui, sans-serif }
.title { fill: var(--ink); font-size: 15px; font-weight: 600 }
line { stroke: var(--grid) }
polyline { fill: none; stroke-width: 2.5; stroke-linejoin: round }
.on { stroke: var(--on) }
.screens { stroke: var(--on); stroke-dasharray: 2 4 }
.off { stroke: var(--off); stroke-dasharray: 6 4 }
circle { fill: var(--on) }`

const text = (x: number, y: number, content: string, attributes = ''): string =>
  `<text x="${x}" y="${y}" ${attributes}>${content}</text>`

const polyline = (kind: string, points: number[][]): string =>
  `<polyline class="${kind}" points="${points.join(' ')}"/>`

/** A round step that divides the axis into five parts at most. */
function tickStep(largest: number): number {
  const power = 10 ** Math.floor(Math.log10(largest / 5))
  return power * ([1, 2, 2.5, 5].find((factor) => largest / (factor * power) <= 5) ?? 10)
}

function drawPanel({ title, unit, on, off, screens }: Panel, index: number): string[] {
  const left = PLOT.left + index * (PLOT.width + PLOT.gap)
  const bottom = PLOT.top + PLOT.height
  const largest = Math.max(...on.map(([size]) => size))
  const x = (size: number): number => Math.round(left + (size / largest) * PLOT.width)
  const y = (served: number): number => Math.round(bottom - served * PLOT.height)
  const place = ([size, served]: Point): number[] => [x(size), y(served)]
  const step = tickStep(largest)
  const ticks = Array.from({ length: Math.floor(largest / step) + 1 }, (_, tick) => tick * step)

  return [
    text(left, PLOT.top - 16, title, 'class="title"'),
    ...[0, 0.25, 0.5, 0.75, 1].flatMap((served) => [
      `<line x1="${left}" x2="${left + PLOT.width}" y1="${y(served)}" y2="${y(served)}"/>`,
      text(left - 8, y(served) + 4, `${served * 100}%`, 'text-anchor="end"'),
    ]),
    ...ticks.map((size) => text(x(size), bottom + 20, whole(size), 'text-anchor="middle"')),
    text(left + PLOT.width / 2, bottom + 42, unit, 'text-anchor="middle"'),
    polyline('off', off.map(place)),
    ...(screens ? [polyline('screens', screens.map(place))] : []),
    polyline('on', on.map(place)),
    ...on.map(([size, served]) => `<circle cx="${x(size)}" cy="${y(served)}" r="3.5"/>`),
  ]
}

function drawKey(left: number, kind: string, label: string): string[] {
  const sample = [0, 30].map((offset) => [left + offset, 50])
  return [polyline(kind, sample), text(left + 38, 54, label)]
}

export function crowdChart(panels: Panel[]): string {
  const title = "Honest visits served in an hour, by the size of the attacker's crowd"
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" width="${WIDTH}" height="${HEIGHT}" role="img">`,
    `<title>${title}</title>`,
    `<style>${STYLE}\n</style>`,
    `<rect width="${WIDTH}" height="${HEIGHT}" rx="6"/>`,
    text(16, 28, title, 'class="title"'),
    ...drawKey(16, 'on', 'With the crowd rule, against an attacker who knows it'),
    ...drawKey(440, 'screens', 'The same, for screens of 15 calls'),
    ...drawKey(720, 'off', 'Without the rule'),
    ...panels.flatMap(drawPanel),
    '</svg>\n',
  ].join('\n')
}
