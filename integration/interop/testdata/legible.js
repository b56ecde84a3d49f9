// Returns what makes the page hard to read.
(leastPixels) => {
  const faults = [], graph = document.getElementById("graph"), frame = graph.getBoundingClientRect();
  const labels = [...document.querySelectorAll("#nodes text")].map((text) => [text.textContent, text.getBoundingClientRect()]);
  labels.forEach(([name, a], i) => {
    if (a.left < frame.left || a.right > frame.right || a.top < frame.top || a.bottom > frame.bottom) faults.push(`${name} is cut off`);
    for (const [other, b] of labels.slice(0, i)) {
      if (a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom) faults.push(`${name} covers ${other}`);
    }
  });
  const pixels = graph.getScreenCTM().a * parseFloat(getComputedStyle(document.querySelector("#nodes text")).fontSize);
  if (pixels < leastPixels) faults.push(`the labels have ${pixels} pixels`);
  if (document.documentElement.scrollWidth > innerWidth) faults.push("the page is too wide");

  // Contrast, as WCAG 2 defines it.
  const luminance = (colour) => colour.match(/[\d.]+/g).slice(0, 3).map((value) => value / 255)
    .map((c) => c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4).reduce((sum, c, i) => sum + c * [0.2126, 0.7152, 0.0722][i], 0.05);
  const behind = (element) => {
    const colour = getComputedStyle(element).backgroundColor;
    return colour === "rgba(0, 0, 0, 0)" ? behind(element.parentElement) : colour;
  };
  for (const element of document.querySelectorAll("body *:not(title, option, noscript)")) {
    if (![...element.childNodes].some((node) => node.nodeType === Node.TEXT_NODE && node.data.trim())) continue;
    const style = getComputedStyle(element);
    const [a, b] = (element instanceof SVGElement
      ? [style.fill, getComputedStyle(element.parentElement.querySelector("rect")).fill] : [style.color, behind(element)]).map(luminance);
    if (!(Math.max(a / b, b / a) >= 4.5)) faults.push(`${element.textContent} has too little contrast`);
  }
  return faults;
}
