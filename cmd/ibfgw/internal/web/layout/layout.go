// Package layout places a graph's labelled boxes on a page, so that distance follows hops and no box covers another.
package layout

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/spatial/r2"
	"gonum.org/v1/gonum/stat/mds"
)

// Point is a position or a size, in pixels.
type Point = r2.Vec

// Drawing has the centre of each box, on a page whose corner is the origin.
type Drawing struct {
	Page    Point
	Centres []Point
}

const (
	aspect    = 1.6
	leastPage = 760 // wide
	roominess = 2.2 // the page's area over that of the boxes
)

// Draw takes the neighbours of each vertex, and the room that each box needs. Vertex 0 goes toward the
// top left. The same graph gives the same drawing. The time grows with the cube of the vertices.
func Draw(neighbours [][]int, box Point) Drawing {
	if len(neighbours) == 0 {
		return Drawing{}
	}
	hops := distances(neighbours)
	points := scaled(hops)
	relax(points, hops)
	width := max(leastPage, math.Sqrt(roominess*aspect*float64(len(points))*box.X*box.Y))
	stretch(points, Point{X: width, Y: width / aspect})
	separate(points, box)

	around := bounds(points)
	page := r2.Add(around.Size(), r2.Scale(1.5, box))
	for i, p := range points {
		points[i] = r2.Add(r2.Sub(p, around.Center()), r2.Scale(0.5, page))
	}
	return Drawing{page, points}
}

// distances counts hops. What has no path gets one more than the longest.
func distances(neighbours [][]int) *mat.SymDense {
	rows, longest := make([][]int, len(neighbours)), 0
	for from := range rows {
		row := make([]int, len(rows))
		for queue := []int{from}; len(queue) > 0; queue = queue[1:] {
			for _, next := range neighbours[queue[0]] {
				if row[next] == 0 && next != from {
					row[next], queue = row[queue[0]]+1, append(queue, next)
				}
			}
		}
		rows[from], longest = row, max(longest, slices.Max(row))
	}
	hops := mat.NewSymDense(len(rows), nil)
	for from, row := range rows {
		for to := range from {
			hops.SetSym(from, to, float64(cmp.Or(row[to], longest+1)))
		}
	}
	return hops
}

// spiral spreads points evenly over a disc, each with an area of π.
func spiral(i int) Point {
	const goldenAngle = math.Pi * (3 - 2.2360679775)
	sin, cos := math.Sincos(float64(i) * goldenAngle)
	return r2.Scale(math.Sqrt(float64(i)), Point{X: cos, Y: sin})
}

// scaled finds the overall shape by classical multidimensional scaling. That puts
// twins, such as a hub's leaves, on one spot, so each point is nudged its own way.
func scaled(hops *mat.SymDense) []Point {
	points := make([]Point, hops.SymmetricDim())
	var found mat.Dense
	dimensions := 0
	if len(points) > 1 {
		dimensions, _ = mds.TorgersonScaling(&found, nil, hops)
	}
	for i := range points {
		points[i] = r2.Scale(0.001, spiral(i))
		if dimensions > 0 {
			points[i].X += found.At(i, 0)
		}
		if dimensions > 1 {
			points[i].Y += found.At(i, 1)
		}
	}
	return points
}

// relax mends the detail by stress majorisation: each point moves to where the others want it, and near ones weigh most.
func relax(points []Point, hops *mat.SymDense) {
	const rounds = 100
	for range rounds {
		for i := range points {
			var wanted Point
			var weights float64
			for j, other := range points {
				away := r2.Sub(points[i], other)
				if apart := math.Sqrt(r2.Norm2(away)); apart > 0 {
					ideal := hops.At(i, j)
					weight := 1 / (ideal * ideal)
					wanted, weights = r2.Add(wanted, r2.Scale(weight, r2.Add(other, r2.Scale(ideal/apart, away)))), weights+weight
				}
			}
			if weights > 0 {
				points[i] = r2.Scale(1/weights, wanted)
			}
		}
	}
}

// stretch centres the points and fits them to the page. A thin shape stays thin.
func stretch(points []Point, page Point) {
	const mostDistortion, least = 2, 1e-3
	around := bounds(points)
	x, y := page.X/max(around.Size().X, least), page.Y/max(around.Size().Y, least)
	first := r2.Sub(points[0], around.Center())
	x, y = math.Copysign(min(x, mostDistortion*y), -first.X), math.Copysign(min(y, mostDistortion*x), -first.Y)
	for i, p := range points {
		p = r2.Sub(p, around.Center())
		points[i] = Point{X: x * p.X, Y: y * p.Y}
	}
}

// separate moves each box to the nearest free spot, from the middle outward.
func separate(points []Point, box Point) {
	order := make([]int, len(points))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(r2.Norm2(points[a]), r2.Norm2(points[b])) })
	var taken []Point
	for _, i := range order {
		wanted := points[i]
		covers := func(other Point) bool {
			return math.Abs(other.X-points[i].X) < box.X && math.Abs(other.Y-points[i].Y) < box.Y
		}
		for try := 1; slices.ContainsFunc(taken, covers); try++ {
			step := r2.Scale(box.Y/8, spiral(try))
			points[i] = r2.Add(wanted, Point{X: aspect * step.X, Y: step.Y})
		}
		taken = append(taken, points[i])
	}
}

func bounds(points []Point) r2.Box {
	box := r2.Box{Min: points[0], Max: points[0]}
	for _, p := range points {
		box.Min, box.Max = Point{X: min(box.Min.X, p.X), Y: min(box.Min.Y, p.Y)}, Point{X: max(box.Max.X, p.X), Y: max(box.Max.Y, p.Y)}
	}
	return box
}
