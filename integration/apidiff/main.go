// Command apidiff fails if a module breaks a program written against its released API.
//
//	apidiff DIR        prints the API of the module in DIR
//	apidiff DIR FILE   compares it with one that was printed earlier
//
// The script record, beside this file, stores the API of a release.
//
// The judge is golang.org/x/exp/apidiff. On its own it knows a type of another
// package by name alone: it would refuse the move of an internal type that a public
// package exposes, and miss the loss of its fields. So it is given the whole API as
// one package, in which such types are unexported and count by their shape.
package main

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"strconv"
	"strings"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "apidiff:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) != 1 && len(args) != 2 {
		return errors.New("expected: apidiff DIR [FILE]")
	}
	if len(args) == 1 {
		api, err := flatten(args[0])
		fmt.Print(api)
		return err
	}
	released, err := os.ReadFile(args[1])
	if err != nil {
		return err
	}
	broken, err := breaks(args[0], string(released))
	if len(broken) > 0 {
		return fmt.Errorf("these changes break programs written against the release:\n%s", strings.Join(broken, "\n"))
	}
	return err
}

// breaks lists the incompatible changes from a released API to that of the module in dir.
func breaks(dir, released string) (broken []string, err error) {
	current, err := flatten(dir)
	if err != nil {
		return nil, err
	}
	apis, err := typeCheck(dir, released, current)
	if err != nil {
		return nil, err
	}
	for _, change := range apidiff.Changes(apis[0], apis[1]).Changes {
		if !change.Compatible {
			broken = append(broken, change.Message)
		}
	}
	return broken, nil
}

// typeCheck reads flattened APIs, with the dependencies of the module in dir.
func typeCheck(dir string, sources ...string) (apis []*types.Package, err error) {
	positions := token.NewFileSet()
	var files []*ast.File
	paths := []string{"errors"} // since no path at all would mean dir
	for _, source := range sources {
		file, err := parser.ParseFile(positions, "api", source, 0)
		if err != nil {
			return nil, err
		}
		files = append(files, file)
		for _, spec := range file.Imports {
			path, _ := strconv.Unquote(spec.Path.Value) // the parser has checked it
			paths = append(paths, path)
		}
	}
	dependencies, err := load(dir, paths...)
	if err != nil {
		return nil, err
	}
	config := types.Config{IgnoreFuncBodies: true, Importer: importer(dependencies)}
	for _, file := range files {
		api, err := config.Check("api", positions, []*ast.File{file}, nil)
		if err != nil {
			return nil, err
		}
		apis = append(apis, api)
	}
	return apis, nil
}

type importer []*packages.Package

func (loaded importer) Import(path string) (*types.Package, error) {
	for _, pkg := range loaded {
		if pkg.PkgPath == path {
			return pkg.Types, nil
		}
	}
	return nil, fmt.Errorf("%s was not loaded", path)
}

func load(dir string, patterns ...string) ([]*packages.Package, error) {
	loaded, err := packages.Load(&packages.Config{Dir: dir, Mode: packages.NeedName | packages.NeedTypes | packages.NeedModule}, patterns...)
	if err == nil && packages.PrintErrors(loaded) > 0 {
		err = errors.New("the packages do not compile")
	}
	return loaded, err
}
