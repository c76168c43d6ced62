export const STYLE: string = `
:root {
  color-scheme: light dark;
  --page: #f6f7f9; --card: #fff; --edge: #e0e3e8; --text: #1b1f27; --muted: #5f6875;
  --green: #12814a; --blue: #2563d9; --violet: #8250df; --amber: #a86200; --red: #cf222e;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0e1116; --card: #161b22; --edge: #2a313c; --text: #e6eaf0; --muted: #929cab;
    --green: #46d18a; --blue: #62a8ff; --violet: #b794ff; --amber: #f0b34a; --red: #ff7b72;
  }
}
* { box-sizing: border-box; margin: 0; }
[hidden] { display: none !important; }
body {
  max-width: 1080px; margin: auto; padding: 28px 20px; background: var(--page); color: var(--text);
  font: 14px/1.5 system-ui, "Liberation Sans", sans-serif; font-variant-numeric: tabular-nums;
}
a { color: inherit; }
h1 { font-size: 24px; line-height: 1.3; overflow-wrap: anywhere; }
h2 { color: var(--muted); font-size: 13px; font-weight: 500; }
code, pre { font: 13px/1.55 ui-monospace, Menlo, Consolas, "DejaVu Sans Mono", monospace; }
button, input, textarea {
  padding: 4px 12px; border: 1px solid var(--edge); border-radius: 6px; background: var(--card); color: inherit;
  font: inherit;
}
button, summary { cursor: pointer; }
header, footer, nav, .notice { display: flex; flex-wrap: wrap; align-items: center; justify-content: space-between; gap: 8px; }
main, .grid { display: grid; gap: 14px; }
main { grid-template-columns: minmax(0, 1fr); margin: 20px 0 14px; }
.grid { grid-template-columns: repeat(4, minmax(0, 1fr)); }
.grid.wide { grid-template-columns: minmax(0, 1fr) minmax(0, 1fr); }
@media (max-width: 860px) {
  .grid { grid-template-columns: repeat(2, minmax(0, 1fr)); }
  .grid.wide { grid-template-columns: minmax(0, 1fr); }
}
.muted { color: var(--muted); }
.card, .notice { padding: 14px 16px; border: 1px solid var(--edge); border-radius: 10px; background: var(--card); }
.notice { border-color: var(--amber); overflow-wrap: anywhere; }
#problem { border-color: var(--red); }
#asleep { border-color: var(--blue); }
body:not([data-state=asleep]) #asleep { display: none; }

#state { margin-left: 8px; padding: 5px 12px; border: 1px solid; border-radius: 99px; color: var(--muted); white-space: nowrap; }
#state::before { content: "● "; }
[data-state=ready] #state { color: var(--green); }
[data-state=loading] #state { color: var(--amber); }
[data-state=asleep] #state { color: var(--blue); }
[data-state=failed] #state, [data-state=unreachable] #state { color: var(--red); }
[data-state=paused] .live, [data-state=unreachable] .live { opacity: .5; }

.chart { display: flex; flex-direction: column; overflow: hidden; padding-bottom: 0; }
.chart strong { font-size: 26px; font-weight: 600; white-space: nowrap; }
.chart span { white-space: nowrap; }
.chart svg { width: calc(100% + 32px); height: 72px; margin: auto -16px 0; }
.area { fill: currentColor; opacity: .14; }
.line { fill: none; stroke: currentColor; stroke-width: 2; stroke-linejoin: round; stroke-linecap: round; vector-effect: non-scaling-stroke; }
#requests svg { color: var(--green); }
#tokens svg { color: var(--blue); }
#latency svg { color: var(--violet); }
#ttft svg { color: var(--amber); }

dl { display: grid; grid-template-columns: auto minmax(40px, 1fr) auto; align-items: center; gap: 6px 14px; margin-top: 8px; }
dt { grid-column: 1; overflow-wrap: anywhere; }
.figure { grid-column: 3; text-align: right; }
.gauge { height: 6px; border-radius: 3px; background: linear-gradient(to right, var(--green) var(--share), var(--edge) 0); }

#chat, #turns { display: grid; grid-template-columns: minmax(0, 1fr); gap: 10px; }
#key { flex: 1 1 120px; min-width: 0; max-width: 220px; }
#turns { max-height: 50vh; overflow-y: auto; white-space: pre-wrap; overflow-wrap: anywhere; }
.asked { justify-self: end; max-width: 80%; padding: 6px 12px; border-radius: 10px; background: var(--page); }
.turn details { margin-bottom: 6px; padding-left: 10px; border-left: 2px solid var(--edge); color: var(--muted); }
#chat-problem { color: var(--red); overflow-wrap: anywhere; }
#composer { display: flex; gap: 8px; }
#message { flex: 1; min-width: 0; max-height: 30vh; padding: 7px 12px; resize: none; field-sizing: content; }
#send { width: 72px; border-color: var(--blue); color: var(--blue); }

nav h2 { margin-right: auto; }
nav [aria-pressed=false] { border-color: transparent; color: var(--muted); }
nav [aria-pressed=true] { border-color: var(--blue); color: var(--blue); }
pre { margin: 10px 0; padding: 12px 14px; border-radius: 8px; background: var(--page); overflow-x: auto; }
`;
