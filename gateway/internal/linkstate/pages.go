package linkstate

import "slices"

// Topic is a kind of record whose pages another package reads. They change no route.
type Topic uint8

// The topics.
const (
	StreamKeys      Topic = 5
	RevocationLists Topic = 6
)

// Page is one record of a topic.
type Page struct {
	Number   uint8
	Sequence uint64
	Body     []byte // read-only
}

// News is the pages of one run that have changed.
type News struct {
	*Gateway
	Pages []Page
}

// feed is what the reader of a topic has yet to see.
type feed struct {
	unread  map[Run][]uint8
	changed chan struct{}
}

func newFeeds() map[Topic]*feed {
	feeds := map[Topic]*feed{}
	for _, topic := range []Topic{StreamKeys, RevocationLists} {
		feeds[topic] = &feed{map[Run][]uint8{}, make(chan struct{}, 1)}
	}
	return feeds
}

func (f *feed) note(run Run, page uint8) {
	if !slices.Contains(f.unread[run], page) {
		f.unread[run] = append(f.unread[run], page)
	}
	signal(f.changed)
}

func (t Topic) slot(page uint8) slot { return slot(t)<<8 | slot(page) }

// NewsOn signals when TakeNews has something. Signals merge.
func (d *Database) NewsOn(topic Topic) <-chan struct{} { return d.feeds[topic].changed }

// TakeNews returns what others have announced since the last call. Each topic has one reader.
func (d *Database) TakeNews(topic Topic) (all []News) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for run, numbers := range d.feeds[topic].unread {
		news := News{Gateway: d.entries[run].gateway}
		for _, number := range numbers {
			r := d.entries[run].records[topic.slot(number)]
			news.Pages = append(news.Pages, Page{number, r.sequence(), r.body()})
		}
		all = append(all, news)
	}
	clear(d.feeds[topic].unread)
	return all
}

// Pages returns the bodies of a run's first pages, up to one that is missing.
func (d *Database) Pages(topic Topic, run Run, most uint8) (bodies [][]byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for number := range most {
		e := d.entries[run]
		if e == nil || e.records[topic.slot(number)] == nil {
			break
		}
		bodies = append(bodies, e.records[topic.slot(number)].body())
	}
	return bodies
}

// SetPage announces one page of a topic.
func (a *Announcer) SetPage(topic Topic, number uint8, body []byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.report(a.announce(topic.slot(number), body))
}
