package layout

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/spatial/r2"
)

var box = Point{X: 70, Y: 28}

var shapes = map[string]func(a, b, size int) bool{
	"line":  func(a, b, _ int) bool { return b == a+1 },
	"ring":  func(a, b, size int) bool { return b == a+1 || b-a == size-1 },
	"star":  func(a, _, _ int) bool { return a == 0 },
	"tree":  func(a, b, _ int) bool { return a == (b-1)/3 },
	"mesh":  func(_, _, _ int) bool { return true },
	"apart": func(_, _, _ int) bool { return false },
}

func graph(shape string, size int) [][]int {
	neighbours := make([][]int, size)
	for b := range size {
		for a := range b {
			if shapes[shape](a, b, size) {
				neighbours[a], neighbours[b] = append(neighbours[a], b), append(neighbours[b], a)
			}
		}
	}
	return neighbours
}

func TestEveryBoxIsOnThePageAndClearOfTheOthers(t *testing.T) {
	for shape := range shapes {
		for _, size := range []int{1, 2, 3, 7, 40} {
			t.Run(fmt.Sprint(shape, size), func(t *testing.T) { expectLegible(t, graph(shape, size)) })
		}
	}
}

func TestEveryBoxIsClearAtScale(t *testing.T) {
	for _, shape := range []string{"star", "mesh"} {
		t.Run(shape, func(t *testing.T) { expectLegible(t, graph(shape, 200)) })
	}
}

func expectLegible(t *testing.T, neighbours [][]int) {
	drawing := Draw(neighbours, box)
	if fits := drawing.Page.X < 1500 && drawing.Page.Y < 950; !fits || len(drawing.Centres) != len(neighbours) {
		t.Fatalf("%d boxes on a page of %v", len(drawing.Centres), drawing.Page)
	}
	for i, p := range drawing.Centres {
		if onPage := p.X >= box.X/2 && p.Y >= box.Y/2 && p.X <= drawing.Page.X-box.X/2 && p.Y <= drawing.Page.Y-box.Y/2; !onPage {
			t.Fatalf("box %d is at %v, on a page of %v", i, p, drawing.Page)
		}
		for j, other := range drawing.Centres[:i] {
			if math.Abs(p.X-other.X) < box.X-0.01 && math.Abs(p.Y-other.Y) < box.Y-0.01 {
				t.Fatalf("box %d at %v covers %d at %v", i, p, j, other)
			}
		}
	}
}

func TestARingIsDrawnAsOneAndAlwaysAlike(t *testing.T) {
	ring := graph("ring", 12)
	drawing := Draw(ring, box)
	for i, p := range drawing.Centres {
		for _, j := range ring[i] {
			if length := r2.Norm(r2.Sub(p, drawing.Centres[j])); length > drawing.Page.X/3 {
				t.Errorf("the link from %d to %d is %.0f long, on a page of %v", i, j, length, drawing.Page)
			}
		}
	}
	if !slices.Equal(drawing.Centres, Draw(ring, box).Centres) {
		t.Error("a second drawing differs")
	}
}
