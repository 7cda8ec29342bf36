// A line of 100 characters fits.
#show raw.where(block: true): set text(size: 7.3pt)
#show raw.where(block: true): set par(justify: false)
#show raw.where(block: true): set block(fill: luma(246))
#show link: set text(fill: rgb("#00629b"))
#show heading.where(level: 1): set text(size: 19pt)

#let kind(name) = block(sticky: true, below: 3pt, text(
  font: "DejaVu Sans", size: 6.5pt, fill: luma(90), tracking: 0.4pt, upper(name),
))

#let output(body) = {
  show raw.where(block: true): set block(fill: none, inset: (x: 4pt, y: 1pt))
  block(stroke: (left: 1.5pt + luma(200)), inset: (left: 4pt), body)
}

// Figures keep their proportions to each other, unless one is wider than the text.
#let plot(file, alt) = layout(space => {
  let natural = measure(image(file)).width
  align(center, image(file, alt: alt, width: calc.min(0.8 * natural, space.width)))
})

// An explorer at other settings of its sliders, two to a row.
#let settings(..shown) = grid(columns: (1fr, 1fr), gutter: 8pt, ..shown.pos().map(
  ((setting, file)) => block(breakable: false, align(center, {
    text(font: "DejaVu Sans", size: 7.5pt, fill: luma(60), setting)
    v(-6pt)
    image(file, alt: "The figure above, with " + setting, width: 100%)
  })),
))

// A part's name stands above its first chapter, and over its chapters in the contents.
#let part(name) = {
  pagebreak(weak: true)
  show heading: set text(size: 26pt, fill: rgb("#00629b"))
  heading(level: 1, supplement: [Part], name)
  line(length: 100%, stroke: rgb("#00629b"))
}

#{
  show link: set text(fill: black)
  show outline.entry: entry => if entry.element.supplement == [Part] {
    block(above: 1.4em, strong(entry))
  } else { pad(left: 1em, entry) }
  outline(title: [Contents], depth: 1)
}
